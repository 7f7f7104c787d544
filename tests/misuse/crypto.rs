use odp::prelude::*;

fn result_that_is_not_looked_at(session: &CryptoSession, packet: Packet) -> usize {
    session.process(packet, &CryptoOp::new()).len() //~ E0599
}

fn packet_that_may_have_failed(session: &CryptoSession, packet: Packet) -> Packet {
    let _ = session.process(packet, &CryptoOp::new());
    packet //~ E0382
}

fn bytes_of_a_failed_packet(failed: FailedPacket) {
    failed.data(); //~ E0599
}

fn failed_packet_as_a_good_one(failed: FailedPacket) -> Packet {
    failed.into() //~ E0277
}

fn failed_packets_on_the_wire(mut output: Output<'_>, mut burst: Burst<FailedPacket>) {
    output.transmit(&mut burst); //~ E0308
}

fn output_that_is_its_own_source(session: &CryptoSession, packet: Packet) {
    let op = CryptoOp::new().source(&packet, 0);
    let _ = session.process(packet, &op); //~ E0505
}

fn key_in_a_message(key: odp::api::crypto::Key) -> String {
    format!("{key}") //~ E0277
}

fn main() {}
