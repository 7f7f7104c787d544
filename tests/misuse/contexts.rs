use odp::prelude::*;

fn use_after_enqueue(queue: Queue, buffer: Buffer) {
    let _ = queue.enqueue(buffer);
    buffer.len(); //~ E0382
}

fn two_contexts_at_once(mut thread: Thread) {
    let first = thread.schedule(Wait::No);
    thread.schedule(Wait::No); //~ E0499
    drop(first);
}

fn value_after_release(mut context: Context<'_>) {
    let count = context.get_mut::<u64>().unwrap();
    context.release(); //~ E0505
    *count += 1;
}

fn value_after_unlock(mut context: Context<'_>) {
    let mut lock = context.order_lock(0).unwrap();
    let count = lock.get_mut::<u64>().unwrap();
    drop(lock); //~ E0505
    *count += 1;
}

fn one_producer_on_two_threads(mut producer: Producer, first: Buffer, second: Buffer) {
    std::thread::scope(|scope| {
        scope.spawn(|| producer.enqueue(first));
        scope.spawn(|| producer.enqueue(second)); //~ E0499
    });
}

fn main() {}
