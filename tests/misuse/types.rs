use odp::prelude::*;

fn copy_of_a_packet(packet: Packet) {
    packet.clone(); //~ E0599
}

fn buffers_on_the_wire(mut output: Output<'_>, mut burst: Burst<Buffer>) {
    output.transmit(&mut burst); //~ E0308
}

fn membership_on_another_thread(thread: Thread) {
    std::thread::spawn(move || drop(thread)); //~ E0277
}

fn main() {}
