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

fn context_on_another_thread(context: Context<'static>) {
    std::thread::spawn(move || drop(context)); //~ E0277
}

fn value_that_threads_cannot_share(queue: Queue) {
    queue.set_context(std::cell::Cell::new(0)); //~ E0277
}

fn main() {}
