//! Synchronous operations.

use odp::api::crypto::{Auth, Cipher, CryptoDirection, CryptoError, CryptoSessionParams, Key};
use odp::prelude::*;

use crate::common::{fails, odp};
use crate::rig::*;

fn cbc_with_hmac() -> CryptoSessionParams {
    CryptoSessionParams::default().cipher(Cipher::AesCbc, Key::new(&[1; 16]), 16).auth(
        Auth::HmacSha256,
        Key::new(&[2; 32]),
        TAG_LEN,
    )
}

/// The bytes in two segments, of which the first has `at`.
fn split(pool: &PacketPool, bytes: &[u8], at: usize) -> Packet {
    let mut packet = pool.alloc_from(&bytes[..at]).unwrap();
    packet.append(pool.alloc_from(&bytes[at..]).unwrap()).unwrap();
    assert_eq!(packet.segments().count(), 2);
    packet
}

#[test]
fn a_burst_keeps_its_good_packets_in_order_and_gives_up_the_forged_ones() {
    let odp = odp();
    let (pool, [encoder, decoder]) = (packets(&odp, 128), gcm(&odp));
    // With room for only some of the failures, the rest are freed.
    for room in [100, 5] {
        let mut burst = Burst::<Packet, 100>::new();
        burst.fill_from((0..).map(|number| sealed(&encoder, &pool, number, is_forged(number))));
        let mut failed = Burst::<FailedPacket, 100>::with_capacity(room);
        let count = decoder.process_burst(&mut burst, &mut failed, |index, packet| {
            assert_eq!(index as u64, packet.user_value());
            whole()
        });
        let (good, bad): (Vec<_>, Vec<_>) = (0..100).map(expected).partition(Result::is_ok);
        assert_eq!(count, bad.len());
        assert!(burst.drain().map(opened).eq(good));
        assert!(failed.drain().map(opened).eq(bad.into_iter().take(room)));
    }
}

#[test]
fn a_failed_packet_is_no_packet_to_a_cast_or_a_port() {
    let odp = odp();
    let (pool, [encoder, decoder]) = (odp.packets(2048), gcm(&odp));
    let mut failed = decoder.process(sealed(&encoder, &pool, 5, true), &whole()).unwrap_err();
    failed.set_flow_id(3);
    let mut events = Burst::<Event>::new();
    events.fill_from([plain(&pool, 0).into(), failed.into()]);
    assert!(Event::as_packets(&mut events).is_none());

    let mut event = events.pop().unwrap();
    assert_eq!((event.event_type(), event.flow_id()), (EventType::FailedPacket, 3));
    assert!(event.as_packet().is_none());
    let port = odp.started("loop", &pool, PktioConfig::new().output_queues(true));
    let refused = port.output_queues()[0].enqueue(event).unwrap_err();
    assert_eq!(refused.reason, Reason::WrongType);

    let packet = FailedPacket::try_from(refused.item).unwrap().into_unverified_packet();
    assert!(!packet.has_passed_crypto() && !packet.copy(&pool).unwrap().has_passed_crypto());
    let failed = decoder.process(packet, &whole()).unwrap_err();
    fails(Err::<(), _>(odp::Error::from(failed)), &["failed authentication"]);
}

#[test]
fn a_result_and_a_transmit_request_leave_each_other_alone() {
    let odp = odp();
    let (pool, [encoder, decoder]) = (odp.packets(2048), gcm(&odp));
    let request = TransmitRequest::new().completion(Completion::Poll(3));
    let mut packet = sealed(&encoder, &pool, 1, true);
    packet.set_transmit_request(&request).unwrap();
    let mut packet = decoder.process(packet, &whole()).unwrap_err().into_unverified_packet();
    assert_eq!(packet.transmit_request(), request);
    packet.set_transmit_request(&TransmitRequest::new().completion(Completion::Poll(4))).unwrap();
    assert!(!packet.has_passed_crypto());

    let mut burst = Burst::<Packet>::new();
    burst.fill_from([sealed(&encoder, &pool, 2, false)]);
    assert!(burst[0].has_passed_crypto());
    let port = odp.started("loop", &pool, PktioConfig::new());
    assert_eq!(port.output(0).unwrap().transmit(&mut burst), 1);
    assert_eq!(port.input(0).unwrap().receive(&mut burst), 1);
    assert!(!burst[0].has_passed_crypto(), "a received packet has come from no operation");
}

#[test]
fn out_of_place_gives_the_bytes_of_in_place_and_touches_no_others() {
    let odp = odp();
    let pool = packets(&odp, 64);
    let op = CryptoOp::new().cipher(8..40, &[4; 16]).auth(4..40).digest_at(44);
    for (params, start) in [(gcm_params(CryptoDirection::Encode), 8), (cbc_with_hmac(), 4)] {
        let [encoder, decoder] = both_ways(&odp, &params);
        let input = plain(&pool, 77).to_vec();
        let sealed = encoder.process(plain(&pool, 77), &op).unwrap().to_vec();
        for (shift, at) in [(0, 1), (-4, 20), (13, 50)] {
            let moved = |place: usize| place.strict_add_signed(shift);
            let canvas = || split(&pool, &[0xee; 80], at);
            let mut wanted = vec![0xee; 80];

            let source = split(&pool, &sealed, at);
            wanted[moved(start)..moved(40)].copy_from_slice(&input[start..40]);
            let output = decoder.process(canvas(), &op.source(&source, shift)).unwrap();
            assert_eq!((output.to_vec(), source.to_vec()), (wanted.clone(), sealed.clone()));

            let source = split(&pool, &input, at);
            wanted[moved(start)..moved(40)].copy_from_slice(&sealed[start..40]);
            wanted[60..76].copy_from_slice(&sealed[44..60]);
            let output = encoder.process(canvas(), &op.digest_at(60).source(&source, shift));
            assert_eq!((output.unwrap().to_vec(), source.to_vec()), (wanted, input.clone()));
        }
    }
}

#[test]
fn a_burst_may_mix_operations_in_place_out_of_place_and_skipped() {
    let odp = odp();
    let (pool, [encoder, decoder]) = (packets(&odp, 128), gcm(&odp));
    let sources: Vec<_> =
        (0..40).map(|number| sealed(&encoder, &pool, number, number == 6)).collect();
    let packet = |number: u64| match number % 5 {
        1 | 2 => {
            let mut output = pool.alloc_from(&[0; TEXT_LEN]).unwrap();
            output.set_user_value(number);
            output
        }
        4 => plain(&pool, number),
        _ => sealed(&encoder, &pool, number, false),
    };
    let (mut burst, mut failed) = (Burst::<Packet, 40>::new(), Burst::<FailedPacket>::new());
    burst.fill_from((0..).map(packet));
    decoder.process_burst(&mut burst, &mut failed, |index, _| match index % 5 {
        1 | 2 => whole().source(&sources[index], 0),
        4 => whole().skip(),
        _ => whole(),
    });
    assert!(burst.drain().map(opened).eq((0..40).filter(|&number| number != 6).map(Ok)));
    assert!(failed.drain().map(opened).eq([Err(6)]));
}

#[test]
fn a_reference_keeps_its_bytes_when_its_base_is_processed() {
    let odp = odp();
    let (pool, [encoder, decoder]) = (packets(&odp, 3), gcm(&odp));
    let mut base = plain(&pool, 8);
    let (before, reference) = (base.to_vec(), base.reference(0).unwrap());
    let last = pool.alloc(1).unwrap();
    let failed = encoder.process(base, &whole()).unwrap_err();
    assert_eq!(failed.crypto_error(), Some(CryptoError::Shared));

    drop(last);
    let packet = encoder.process(failed.into_unverified_packet(), &whole()).unwrap();
    assert_eq!(reference.to_vec(), before);
    assert_eq!(opened(decoder.process(packet, &whole()).unwrap()), Ok(8));
}

#[test]
fn a_bad_operation_fails_by_cause_and_leaves_the_packet_as_it_was() {
    let odp = odp();
    let (pool, [gcm, _], [cbc, _]) =
        (packets(&odp, 8), gcm(&odp), both_ways(&odp, &cbc_with_hmac()));
    let (source, iv) = (plain(&pool, 2), &[0; 16]);
    let backwards = std::ops::Range { start: 32, end: 16 };
    for (session, op, error) in [
        (&gcm, whole().cipher(0..65, iv), CryptoError::Range),
        (&gcm, whole().cipher(backwards, iv), CryptoError::Range),
        (&gcm, whole().cipher(1 << 32..(1 << 32) + 16, iv), CryptoError::Range),
        (&gcm, whole().digest_at(49), CryptoError::Range),
        (&gcm, whole().digest_at(usize::MAX), CryptoError::Range),
        (&gcm, whole().cipher(0..16, &iv[..11]), CryptoError::ShortInput),
        (&gcm, whole().source(&source, -1), CryptoError::Range),
        (&gcm, whole().source(&source, 17), CryptoError::Range),
        (&gcm, whole().source(&source, isize::MAX), CryptoError::Range),
        (&cbc, whole().cipher(0..17, iv), CryptoError::Range),
        (&cbc, whole().cipher(0..16, iv).auth(60..70), CryptoError::Range),
    ] {
        let failed = session.process(plain(&pool, 1), &op).unwrap_err();
        assert_eq!(failed.crypto_error(), Some(error), "{op:?}");
        assert_eq!(failed.into_unverified_packet().to_vec(), plain(&pool, 1).to_vec(), "{op:?}");
    }
}

#[test]
fn a_session_keeps_the_instance_from_ending_and_prints_no_key() {
    let _turn = crate::common::turn();
    let odp = crate::common::start("");
    let params = gcm_params(CryptoDirection::Encode);
    let session = odp.create_crypto_session(&params).unwrap();
    let printed = format!("{params:?} {session:?}");
    assert!(printed.contains("Key(16 bytes)") && !printed.contains('7'), "{printed}");
    let refused = odp.term().unwrap_err();
    crate::common::mentions(&refused.to_string(), &["a crypto session"]);
    drop(session);
    refused.item.term().unwrap();
}
