use odp::prelude::*;

fn use_after_send(mut output: Output<'_>, packet: Packet) {
    let _ = output.send(packet);
    packet.len(); //~ E0382
}

fn bytes_kept_past_transmit(mut output: Output<'_>, mut burst: Burst<Packet>) {
    let bytes = burst[0].data();
    output.transmit(&mut burst); //~ E0502
    println!("{bytes:?}");
}

fn double_free(packet: Packet) {
    drop(packet);
    drop(packet); //~ E0382
}

fn stop_under_an_end(mut port: Pktio, mut burst: Burst<Packet>) {
    let mut input = port.input(0).unwrap();
    port.stop().unwrap(); //~ E0502
    input.receive(&mut burst);
}

fn one_end_on_two_threads(mut input: Input<'_>) {
    std::thread::scope(|scope| {
        scope.spawn(|| input.receive(&mut Burst::<_>::new()));
        scope.spawn(|| input.receive(&mut Burst::<_>::new())); //~ E0499
    });
}

fn main() {}
