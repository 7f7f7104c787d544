//! l2fwd between a guest's first two NICs, judged from their wires.

use std::net::UdpSocket;

use crate::common::{crowd, mentions};
use crate::guest::{BUFFER, Guest};

/// A frame that goes in, and what must come out for it.
pub type Case = (Vec<u8>, Option<Vec<u8>>);

pub struct Traffic<'a> {
    pub cases: &'a [Case],
    /// Frames on their way at once: few enough for every ring and socket buffer.
    pub window: usize,
    /// The bytes that name a frame's flow. Only the frames of one flow must keep their order.
    pub flow: fn(&[u8]) -> &[u8],
}

impl Traffic<'_> {
    fn pass(&self, from: &UdpSocket, to: &UdpSocket) -> Result<(), String> {
        let mut buffer = [0; BUFFER];
        for (round, window) in self.cases.chunks(self.window).enumerate() {
            window.iter().for_each(|(frame, _)| _ = from.send(frame));
            let mut expected: Vec<_> = window.iter().flat_map(|case| case.1.clone()).collect();
            let receive = |_| to.recv(&mut buffer).map(|len| buffer[..len].to_vec()).ok();
            let mut came: Vec<_> = expected.iter().map_while(receive).collect();
            for frames in [&mut expected, &mut came] {
                frames.sort_by_key(|frame| (self.flow)(frame).to_vec());
            }
            if came != expected {
                let place = |frame| expected.iter().position(|other| other == frame);
                return Err(format!(
                    "round {round} gave {:?}",
                    Vec::from_iter(came.iter().map(place))
                ));
            }
        }
        Ok(())
    }
}

/// Sends the frames into both NICs while l2fwd runs. Each must come out of the other as its partner.
pub fn forward(guest: &mut Guest, prefix: &str, args: &str, traffic: &Traffic) {
    println!("{prefix} l2fwd {args}");
    let nics = [0, 1].map(|number| guest.nics[number].address);
    let l2fwd = format!("l2fwd -i {} -P -d 0 -s 0 -a 0 --json {args}", nics.join(","));
    guest.run(&format!("rm -f /tmp/out; {prefix} {l2fwd} >/tmp/out 2>&1 & true"));
    let waiting = "until grep -q forwarding /tmp/out || ! kill -0 $!; do sleep 0.2; done";
    guest.run(&format!("{waiting}; cat /tmp/out; kill -0 $!")).succeeded();
    let wires = &guest.wires;
    let ways = crowd(2, |way| traffic.pass(&wires[way], &wires[1 - way]));
    let ended = guest.run("kill $!; wait $! && cat /tmp/out").succeeded();
    assert!(ways.iter().all(Result::is_ok), "into {nics:?}: {ways:?}\n{}", ended.stdout);

    let sent = traffic.cases.len() as u64;
    let passed = traffic.cases.iter().flat_map(|case| &case.1).count() as u64;
    let dropped = sent - passed;
    assert_eq!(ended.totals(), [2 * sent, 2 * passed, 2 * dropped], "{}", ended.stdout);
    for nic in nics {
        let line = format!("{nic}: rx {sent}, tx {passed}, dropped {dropped}, lost before rx 0");
        mentions(&ended.stdout, &[&line]);
    }
}
