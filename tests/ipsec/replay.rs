//! Sequence numbers: the receiver's window, and the end of the sender's counter.

use IpsecError::*;
use odp::api::ipsec::*;
use odp::prelude::{Burst, Packet};

use crate::common::fails;
use crate::common::frames::udp;
use crate::rig::*;

/// A frame with a chosen number.
fn numbered(rig: &Rig, params: &Params, number: u64) -> Vec<u8> {
    let sa = rig.sa(params);
    sa.set_next_sequence(number).unwrap();
    rig.protect(&sa, &udp(7, 0)).unwrap()
}

#[test]
fn the_window_takes_each_number_once_and_none_before_it() {
    let rig = Rig::new();
    for (params, size) in [(gcm(9), 32), (ah(9), 100), (cbc(9), 4096)] {
        let sa = rig.sa(&inbound(params.clone()).replay_window(size));
        let error = |number| rig.unprotect(&numbered(&rig, &params, number)).err();
        let first = 10_000 - u64::from(size) + 1;
        assert_eq!([1, 1, 10_000, 1].map(error), [None, Some(Replay), None, Some(Replay)]);
        assert_eq!([first, first, first - 1].map(error), [None, Some(Replay), Some(Replay)]);
        assert_eq!([9999, 10_001, 9999].map(error), [None, None, Some(Replay)]);
        let (stats, info) = (sa.stats().unwrap(), sa.info().unwrap());
        assert_eq!((stats.packets, stats.errors(Replay)), (5, 5));
        assert_eq!((info.sequence, info.replay_window), (10_001, size));
    }
}

#[test]
fn a_forged_packet_does_not_move_the_window() {
    let rig = Rig::new();
    let sa = rig.sa(&inbound(gcm(9)));
    let genuine = numbered(&rig, &gcm(9), 1000);
    let mut forged = genuine.clone();
    forged[IPSEC + 20] ^= 1;
    assert_eq!(rig.unprotect(&forged), Err(Authentication));
    assert_eq!(sa.info().unwrap().sequence, 0);
    assert!(rig.unprotect(&numbered(&rig, &gcm(9), 1)).is_ok() && rig.unprotect(&genuine).is_ok());
}

#[test]
fn of_two_copies_in_one_burst_only_the_first_passes() {
    let rig = Rig::new();
    let pair = rig.pair(&gcm(9));
    let frame = rig.protect(&pair.sender, &udp(7, 0)).unwrap();
    let (mut packets, mut failed) = (Burst::<Packet>::new(), Burst::<_>::new());
    packets.fill_from([rig.packet(&frame), rig.packet(&frame)]);
    rig.ipsec.inbound(&mut packets, IpsecSas::Lookup, &mut failed);
    assert_eq!((packets.len(), failed[0].ipsec_error()), (1, Some(Replay)));
}

#[test]
fn extended_numbers_pass_32_bits_in_any_order() {
    let rig = Rig::new();
    for params in [gcm(9), cbc(9), gmac(9), ah(9)].map(|params| params.esn(true)) {
        for window in [0, 64] {
            let sa = rig.sa(&inbound(params.clone()).replay_window(window));
            let wrap = 7 << 32;
            sa.set_window_top(wrap - 9).unwrap();
            let error = |number| rig.unprotect(&numbered(&rig, &params, number)).err();
            assert_eq!([wrap - 2, wrap + 1, wrap - 1, wrap].map(error), [None; 4]);
            assert_eq!(error(wrap - 1), (window != 0).then_some(Replay));
            assert_eq!(error((6 << 32) + 5), Some(Authentication));
        }
    }
}

#[test]
fn the_counter_ends_and_never_goes_back() {
    let rig = Rig::new();
    for (esn, last) in [(false, u64::from(u32::MAX)), (true, u64::MAX)] {
        let sa = rig.sa(&gcm(9).esn(esn));
        sa.set_next_sequence(last - 1).unwrap();
        let (mut packets, mut failed) = (Burst::<Packet>::new(), Burst::<_>::new());
        packets.fill_from((0..4).map(|_| rig.packet(&udp(7, 0))));
        rig.ipsec.outbound(&mut packets, sa.id(), &[], &mut failed);
        let numbers = packets.iter().map(|packet| sequence(odp::api::Packet::data(packet)));
        assert_eq!(numbers.collect::<Vec<_>>(), [u32::MAX - 1, u32::MAX]);
        assert_eq!(rig.protect(&sa, &udp(7, 0)), Err(SequenceEnd));
        assert_eq!(sa.stats().unwrap().errors(SequenceEnd), 3);
        assert_eq!(sa.info().unwrap().sequence, last);
        for next in [0, 1, last] {
            fails(sa.set_next_sequence(next), &["cannot be", &last.to_string()]);
        }
    }
    fails(rig.sa(&gcm(9)).set_next_sequence(1 << 32), &["32 bits"]);
}
