//! Operations on packets, and their results.

use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr;

use odp::api::crypto::CryptoError;
use odp_dpdk::skin::crypto::{self, MAX_BURST};

use super::session::{Session, session_of};
use crate::prelude::*;

type Param = odp_crypto_packet_op_param_t;

/// The arrays of one call.
#[derive(Clone, Copy)]
struct Call<'a> {
    inputs: *const odp_packet_t,
    /// It may be null, or the same as `inputs`.
    outputs: *const odp_packet_t,
    params: &'a [Param],
    is_async: bool,
}

/// One operation of a call.
struct Operation<'a> {
    session: &'a Session,
    param: &'a Param,
    /// The packet that is written.
    target: odp_packet_t,
    /// Out of place, the input.
    source: Option<&'a Packet>,
}

#[inline(always)]
fn bytes(range: odp_packet_data_range_t) -> Range<usize> {
    range.offset as usize..range.offset as usize + range.length as usize
}

/// What the parameters say of an operation in place, in bytes.
///
/// # Safety
/// Each pointer is null, or to as many bytes as the session takes.
#[inline(always)]
unsafe fn simple_op<'a>(session: &Session, param: &'a Param) -> CryptoOp<'a> {
    // SAFETY: the caller's promise. The engine refuses an input that is too short.
    let input =
        |start: *const u8, len| unsafe { array(start, if start.is_null() { 0 } else { len }) };
    CryptoOp::new()
        .cipher(bytes(param.cipher_range), input(param.cipher_iv_ptr, session.cipher_iv_len))
        .auth(bytes(param.auth_range))
        .auth_iv(input(param.auth_iv_ptr, session.auth_iv_len))
        .aad(input(param.aad_ptr, session.aad_len))
        .digest_at(param.hash_result_offset as usize)
}

impl<'a> Operation<'a> {
    #[inline(always)]
    fn is_legacy(&self) -> bool {
        self.session.op_type == ODP_CRYPTO_OP_TYPE_LEGACY
    }

    #[inline(always)]
    fn op(&self) -> CryptoOp<'a> {
        let Self { session, param, .. } = *self;
        // SAFETY: the promise of `Call::operation`'s caller.
        let mut op = unsafe { simple_op(session, param) };
        if session.cipher_range_in_bits {
            op = op.cipher_range_from_bits();
        }
        if let Some(source) = self.source {
            op = op.source(source, param.dst_offset_shift as isize);
        }
        if session.allows_skipping && param.null_crypto() != 0 { op.skip() } else { op }
    }
}

impl<'a> Call<'a> {
    /// The output packet that C has given for an operation, or the invalid one.
    ///
    /// # Safety
    /// As for `operation`.
    #[inline(always)]
    unsafe fn given_output(self, index: usize) -> odp_packet_t {
        if self.outputs.is_null() {
            return Word::INVALID;
        }
        // SAFETY: the caller's promise.
        unsafe { self.outputs.add(index).read() }
    }

    /// # Safety
    /// The arrays, and all that they name, are as ODP's specification asks.
    #[inline(always)]
    unsafe fn operation(self, index: usize) -> Outcome<Operation<'a>> {
        let param = &self.params[index];
        // SAFETY: the caller's promise.
        let (session, input) = unsafe { (session_of(param.session), &*self.inputs.add(index)) };
        let session = session.ok_or_else(|| invalid("a session is the invalid one"))?;
        require(session.completions.is_some() == self.is_async, "a session has the other op_mode")?;
        require(input.is_valid(), "an input packet is the invalid one")?;
        let output = match session.op_type {
            ODP_CRYPTO_OP_TYPE_BASIC | ODP_CRYPTO_OP_TYPE_LEGACY => Word::INVALID,
            // SAFETY: the caller's promise.
            _ => unsafe { self.given_output(index) },
        };
        if !output.is_valid() {
            require(session.op_type != ODP_CRYPTO_OP_TYPE_OOP, "an output packet is missing")?;
            return Ok(Operation { session, param, target: *input, source: None });
        }
        require(output.word() != input.word(), "an output packet is its own input")?;
        require(!output.is_shared(), "an output packet shares its bytes with another")?;
        require(
            crypto::can_name_source(&output),
            "an output packet's pool has no room for a result",
        )?;
        Ok(Operation { session, param, target: output, source: Some(input) })
    }

    /// Does or starts the operation at `start`, and those behind it that go with it. It gives `output`
    /// their packets, and returns how many they were.
    ///
    /// # Safety
    /// As for `operation`.
    #[inline(always)]
    unsafe fn run_some(self, start: usize, output: impl Fn(usize, &[Packet])) -> Outcome<usize> {
        // SAFETY: the caller's promise.
        let first = unsafe { self.operation(start) }?;
        if first.is_legacy() {
            // SAFETY: the caller's promise.
            let given = unsafe { self.given_output(start) };
            if given.word() != first.target.word() {
                return run_legacy(first, given, |packets| output(start, packets));
            }
        }
        if first.target.is_shared() {
            return run_on_copy(first, |packets| output(start, packets));
        }
        let mut operations = Burst::<Operation<'_>, MAX_BURST>::new();
        let handle = first.param.session;
        let goes_with_first = |next: &Operation<'_>| {
            let may_be_copied = next.target.is_shared() || next.is_legacy();
            !may_be_copied && (!self.is_async || next.param.session == handle)
        };
        // SAFETY: the caller's promise. A faulty operation is reported when it is the first.
        let others =
            (start + 1..self.params.len()).map_while(|at| unsafe { self.operation(at) }.ok());
        operations.fill_from([first]);
        operations.fill_from(others.take_while(goes_with_first));

        let mut packets = ManuallyDrop::new(Burst::<Packet, MAX_BURST>::new());
        // SAFETY: C gives the packets up, and keeps those that stay in the burst, which is not dropped.
        packets.fill_from(operations.iter().map(|operation| unsafe { operation.target.take() }));
        let count = run_all(&operations, &mut packets)?;
        output(start, &packets);
        Ok(count)
    }

    /// Returns how many operations it has done or started, or why not even one.
    ///
    /// # Safety
    /// As for `operation`.
    #[inline(always)]
    unsafe fn run(self, output: impl Fn(usize, &[Packet])) -> Outcome<c_int> {
        let mut done = 0;
        while done < self.params.len() {
            // SAFETY: the caller's promise.
            match unsafe { self.run_some(done, &output) } {
                Ok(count) => done += count,
                Err(Fault::Silent(Reason::Full)) => break,
                Err(fault) if done == 0 => return Err(fault),
                Err(_) => break,
            }
        }
        Ok(done as c_int)
    }
}

/// An operation leaves the flags of a received packet as they were, so that is parsed first.
#[inline(always)]
fn keep_parse_flags(packet: &mut Packet) {
    if skin::awaits_parsing(packet) {
        std::hint::cold_path();
        skin::store_headers(packet);
    }
}

/// There is a packet for each operation. Those that an asynchronous session takes leave the burst.
#[inline(always)]
fn run_all(operations: &[Operation<'_>], packets: &mut Batch<Packet>) -> Result<usize, Reason> {
    let session = operations[0].session;
    packets.iter_mut().for_each(keep_parse_flags);
    if let Some(completions) = &session.completions {
        return completions.enqueue(&session.algorithms, packets, |at, _| operations[at].op());
    }
    crypto::process_burst(packets, |at, _| {
        (&operations[at].session.algorithms, operations[at].op())
    });
    Ok(packets.len())
}

/// An operation in place on a packet that shares its bytes, which stays C's unless that is accepted.
#[cold]
fn run_on_copy(operation: Operation<'_>, output: impl Fn(&[Packet])) -> Outcome<usize> {
    let copy = crypto::private_copy(&operation.target)?;
    Ok(replace_input(operation, copy, output).map_err(|(reason, _copy)| reason)?)
}

/// The deprecated type of operation, which copies its input to the packet that C has given, or else
/// to the session's pool.
#[cold]
fn run_legacy(
    operation: Operation<'_>,
    mut given: odp_packet_t,
    output: impl Fn(&[Packet]),
) -> Outcome<usize> {
    let input = operation.target;
    if !given.is_valid() {
        let pool = operation.session.output_pool;
        require(pool.is_valid(), "neither an output packet nor an output_pool is given")?;
        let copy = input.copy(pool.packets()?)?;
        return Ok(replace_input(operation, copy, output).map_err(|(reason, _copy)| reason)?);
    }
    require(!given.is_shared(), "an output packet shares its bytes with another")?;
    require(given.len() >= input.len(), "an output packet is shorter than its input")?;
    given.copy_from(0, &input, 0..input.len())?;
    given.copy_metadata(&input);
    // SAFETY: C gives the packet up, and keeps it if it is refused.
    let copy = unsafe { given.take() };
    replace_input(operation, copy, output).map_err(|(reason, copy)| {
        std::mem::forget(copy);
        reason.into()
    })
}

/// Does the operation on a copy of its input, and frees the input. A refusal gives the copy back.
fn replace_input(
    operation: Operation<'_>,
    copy: Packet,
    output: impl Fn(&[Packet]),
) -> Result<usize, (Reason, Burst<Packet, 1>)> {
    let (input, mut packets) = (operation.target, Burst::<Packet, 1>::new());
    packets.fill_from([copy]);
    if let Err(reason) = run_all(&[operation], &mut packets) {
        return Err((reason, packets));
    }
    output(&ManuallyDrop::new(packets));
    // SAFETY: C has given the input up.
    drop(unsafe { input.take() });
    Ok(1)
}

/// # Safety
/// As for [`Call::operation`].
#[inline(never)]
unsafe fn process(
    inputs: *const odp_packet_t,
    outputs: *mut odp_packet_t,
    params: &[Param],
) -> c_int {
    let output = |start: usize, packets: &[Packet]| {
        // SAFETY: C has room for a handle for each operation, and a handle is its packet's word.
        unsafe { outputs.add(start).copy_from(packets.as_ptr().cast(), packets.len()) }
    };
    run("odp_crypto_op", || {
        require(params.is_empty() || !outputs.is_null(), "pkt_out is null")?;
        // SAFETY: the caller's promise.
        unsafe { Call { inputs, outputs, params, is_async: false }.run(output) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_op(
    pkt_in: *const odp_packet_t,
    pkt_out: *mut odp_packet_t,
    param: *const odp_crypto_packet_op_param_t,
    num_pkt: c_int,
) -> c_int {
    // SAFETY: C passes `num_pkt` of each, and they name what the specification asks for.
    unsafe {
        let params = array(param, num_pkt);
        // The short way, for one packet in place.
        if let [param] = params
            && let Some(session) = session_of(param.session).filter(|session| session.is_simple)
            && let mut packet = pkt_in.read()
            && packet.is_valid()
            && !packet.is_shared()
            && !pkt_out.is_null()
        {
            keep_parse_flags(&mut packet);
            session.algorithms.process(&mut packet, &simple_op(session, param));
            pkt_out.write(packet);
            return 1;
        }
        process(pkt_in, pkt_out, params)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_crypto_op_enq(
    pkt_in: *const odp_packet_t,
    pkt_out: *const odp_packet_t,
    param: *const odp_crypto_packet_op_param_t,
    num_pkt: c_int,
) -> c_int {
    // SAFETY: C passes `num_pkt` of each, and they name what the specification asks for.
    run("odp_crypto_op_enq", || unsafe {
        let params = array(param, num_pkt);
        Call { inputs: pkt_in, outputs: pkt_out, params, is_async: true }.run(|_, _| {})
    })
}

/// The statuses of the cipher and of the authentication.
fn statuses(outcome: Result<(), CryptoError>) -> [odp_crypto_op_status_t; 2] {
    let errors = match outcome {
        Ok(()) => [ODP_CRYPTO_ALG_ERR_NONE; 2],
        Err(CryptoError::Authentication) => [ODP_CRYPTO_ALG_ERR_NONE, ODP_CRYPTO_ALG_ERR_ICV_CHECK],
        Err(CryptoError::Range) => [ODP_CRYPTO_ALG_ERR_DATA_SIZE; 2],
        Err(_) => [ODP_CRYPTO_ALG_ERR_OTHER; 2],
    };
    errors.map(|alg_err| odp_crypto_op_status_t { alg_err })
}

#[unsafe(no_mangle)]
extern "C" fn odp_crypto_result(
    result: Out<odp_crypto_packet_result_t>,
    packet: odp_packet_t,
) -> c_int {
    let found = if packet.is_valid() { crypto::result(&packet) } else { None };
    let Some((outcome, source)) = found else { return -2 };
    let [cipher_status, auth_status] = statuses(outcome);
    let pkt_in = Word::from(ptr::with_exposed_provenance_mut::<u8>(source as usize)).cast();
    result.set(odp_crypto_packet_result_t { pkt_in, cipher_status, auth_status });
    if outcome.is_ok() { 0 } else { -1 }
}
