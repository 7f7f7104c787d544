//! Doing, starting and polling transfers.

use std::cell::RefCell;
use std::mem::forget;

use odp::Error;
use skin::dma::{self, MAX_TRANSFERS, Notice, Report};

use super::request::{self, Request};
use super::session::{Session, odp_dma_t};
use crate::call::report;
use crate::prelude::*;

thread_local! {
    /// The packets that the thread's last synchronous call has allocated, by transfer. It never grows.
    static REPORTS: RefCell<Box<[Report]>> = RefCell::new(vec![Report::default(); MAX_TRANSFERS].into());
}

/// A lack of room is no failure, and every other refusal is logged.
fn fault(reason: Reason) -> Fault {
    if reason == Reason::Full { reason.into() } else { Error::from(reason).into() }
}

/// Calls `each` with the indices below `num` until it fails, and returns how many succeeded. If the first
/// has failed for anything but a lack of room, so does this.
#[inline(always)]
fn count_successes(name: &str, num: c_int, mut each: impl FnMut(usize) -> Outcome<()>) -> c_int {
    if num < 1 {
        report(name, invalid("the number of transfers is not above 0"));
        return -1;
    }
    for index in 0..num {
        if let Err(fault) = each(index as usize) {
            let is_busy = matches!(fault, Fault::Silent(Reason::Full | Reason::PoolEmpty));
            report(name, fault);
            return if index == 0 && !is_busy { -1 } else { index };
        }
    }
    num
}

/// # Safety
/// The pointer is null, or to a value that stays.
unsafe fn given<'a, T>(param: *const T) -> Outcome<&'a T> {
    // SAFETY: the caller's promise.
    unsafe { param.as_ref() }.ok_or_else(|| invalid("the parameters are null"))
}

/// Does the transfer that has this index in its call.
///
/// # Safety
/// The parameters describe memory and packets that are the caller's.
#[inline]
unsafe fn transfer(
    session: &Session,
    param: &odp_dma_transfer_param_t,
    index: usize,
    result: Out<odp_dma_result_t>,
) -> Outcome<()> {
    let mut request = Request::default();
    result.set(odp_dma_result_t::default());
    // SAFETY: the caller's promise.
    unsafe { request.fill(param) }?;
    if request.has_packets() {
        require(!result.is_null(), "seg_alloc needs a result, to give the packets in")?;
        require(REPORTS.try_with(|_| ()).is_ok(), "seg_alloc does not work while a thread ends")?;
        if index >= MAX_TRANSFERS {
            return Err(Reason::Full.into());
        }
    }
    // SAFETY: the caller's promise.
    unsafe { session.engine.run(request.spans(), &request.sources) }.map_err(fault)?;
    if !request.has_packets() {
        result.set(odp_dma_result_t { success: true, ..Default::default() });
        return Ok(());
    }
    REPORTS.with_borrow_mut(|reports| {
        request.write_report(null_mut(), &mut reports[index]);
        result.set(request::result(DmaStatus::Succeeded, &reports[index]));
    });
    request.leave_packets_to_c();
    Ok(())
}

/// Writes the request's report where C will look for it, and returns how C hears of the end.
///
/// # Safety
/// The identifier or the event is the caller's.
#[inline]
unsafe fn notice(
    session: &Session,
    request: &Request,
    compl: &odp_dma_compl_param_t,
) -> Outcome<Notice> {
    match compl.compl_mode {
        ODP_DMA_COMPL_NONE => {
            require(
                !request.has_packets(),
                "seg_alloc needs a completion, to give the packets in",
            )?;
            Ok(Notice::None)
        }
        ODP_DMA_COMPL_POLL => {
            let polled = session.unused(compl.transfer_id)?;
            // SAFETY: the caller's promise.
            request.write_report(compl.user_ptr, unsafe { &mut *polled.report.get() });
            Ok(Notice::Status((&polled.status).into()))
        }
        ODP_DMA_COMPL_EVENT => {
            let (queue, event) = (*compl.queue.valid()?, compl.event.valid()?);
            require(
                event.event_type() == EventType::DmaTransfer,
                "the event is no DMA completion",
            )?;
            // SAFETY: the caller's promise, and it has that type.
            let mut event = unsafe { event.cast::<DmaTransfer>().take() };
            request.write_report(compl.user_ptr, dma::report_mut(&mut event));
            Ok(Notice::Event(event, queue))
        }
        _ => Err(invalid("the completion mode is not one of a started transfer")),
    }
}

/// # Safety
/// The parameters describe memory, packets and an identifier or event that are the caller's, and that it
/// leaves alone until the transfer has ended.
#[inline]
unsafe fn start(
    session: &Session,
    param: &odp_dma_transfer_param_t,
    compl: &odp_dma_compl_param_t,
) -> Outcome<()> {
    let mut request = Request::default();
    // SAFETY: the caller's promise. A session's statuses outlive its transfers.
    let started = unsafe {
        request.fill(param)?;
        let notice = notice(session, &request, compl)?;
        session.engine.start(request.spans(), &request.sources, notice)
    };
    if let Err(Refused { item, reason }) = started {
        // C still has the event.
        forget(item);
        return Err(fault(reason));
    }
    request.leave_packets_to_c();
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_transfer_param_init(mut trs_param: Out<odp_dma_transfer_param_t>) {
    run("odp_dma_transfer_param_init", || {
        let param = trs_param.zeroed()?;
        (param.num_src, param.num_dst) = (1, 1);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_compl_param_init(compl_param: Out<odp_dma_compl_param_t>) {
    run("odp_dma_compl_param_init", || compl_param.clear())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_transfer(
    dma: odp_dma_t,
    trs_param: *const odp_dma_transfer_param_t,
    result: *mut odp_dma_result_t,
) -> c_int {
    // SAFETY: C passes its own memory and packets, and null or room for a result.
    count_successes("odp_dma_transfer", 1, |_| unsafe {
        transfer(&*dma.valid()?, given(trs_param)?, 0, Out::new(result))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_transfer_multi(
    dma: odp_dma_t,
    trs_param: *mut *const odp_dma_transfer_param_t,
    result: *mut *mut odp_dma_result_t,
    num: c_int,
) -> c_int {
    // SAFETY: as for one transfer, and each array that C passes has `num` pointers.
    count_successes("odp_dma_transfer_multi", num, |index| unsafe {
        let result = if result.is_null() { Out::NULL } else { Out::new(*result.add(index)) };
        transfer(&*dma.valid()?, given(*trs_param.add(index))?, index, result)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_transfer_start(
    dma: odp_dma_t,
    trs_param: *const odp_dma_transfer_param_t,
    compl_param: *const odp_dma_compl_param_t,
) -> c_int {
    // SAFETY: C passes what is its own, and leaves that alone until the transfer has ended.
    count_successes("odp_dma_transfer_start", 1, |_| unsafe {
        start(&*dma.valid()?, given(trs_param)?, given(compl_param)?)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn odp_dma_transfer_start_multi(
    dma: odp_dma_t,
    trs_param: *mut *const odp_dma_transfer_param_t,
    compl_param: *mut *const odp_dma_compl_param_t,
    num: c_int,
) -> c_int {
    // SAFETY: as for one transfer, and each array has `num` pointers.
    count_successes("odp_dma_transfer_start_multi", num, |index| unsafe {
        start(&*dma.valid()?, given(*trs_param.add(index))?, given(*compl_param.add(index))?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn odp_dma_transfer_done(
    dma: odp_dma_t,
    transfer_id: odp_dma_transfer_id_t,
    result: Out<odp_dma_result_t>,
) -> c_int {
    run("odp_dma_transfer_done", || {
        let dma = dma.valid()?;
        let polled = dma.polled(transfer_id)?;
        let status = dma.engine.status(&polled.status);
        if status == DmaStatus::Running {
            return Ok(0);
        }
        // SAFETY: the identifier is the caller's.
        result.set(request::result(status, unsafe { &*polled.report.get() }));
        require(status != DmaStatus::Idle, "no transfer has been started with the identifier")?;
        if status == DmaStatus::Failed { Err(fault(Reason::DeviceFailed)) } else { Ok(1) }
    })
}
