//! The calls of features that the capability reports as absent. A question gets the answer for a packet
//! that the feature has not touched, and a request fails and says so.

use crate::prelude::*;

c_api! {
    fn odp_packet_reass_status(_pkt: odp_packet_t) -> odp_packet_reass_status_t { ODP_PACKET_REASS_NONE }
    fn odp_packet_reass_info(_pkt: odp_packet_t, _info: *mut odp_packet_reass_info_t) -> c_int {
        absent("reassembly")?
    }
    fn odp_packet_reass_partial_state(_pkt: odp_packet_t, _frags: *mut odp_packet_t, _res: *mut odp_packet_reass_partial_state_t) -> c_int {
        absent("reassembly")?
    }
    fn odp_packet_ones_comp(_pkt: odp_packet_t, range: Out<odp_packet_data_range_t>) -> u16 {
        range.fill(|_| ())? as u16
    }
    fn odp_packet_cls_mark(_pkt: odp_packet_t) -> u64 { 0 }
    fn odp_packet_ts_request(_pkt: odp_packet_t, enable: c_int) {
        if enable != 0 { absent("transmit timestamps")? }
    }
    fn odp_packet_aging_tmo(_pkt: odp_packet_t) -> u64 { 0 }
    fn odp_packet_aging_tmo_set(_pkt: odp_packet_t, tmo_ns: u64) {
        if tmo_ns != 0 { absent("transmit ageing")? }
    }
    fn odp_packet_proto_stats(_pkt: odp_packet_t) -> odp_proto_stats_t { null_mut() }
    fn odp_packet_proto_stats_request(_pkt: odp_packet_t, opt: Option<&mut odp_packet_proto_stats_opt_t>) {
        if opt.is_some_and(|opt| !opt.stat.is_null()) { absent("protocol statistics")? }
    }

    fn odp_packet_has_tx_compl_request(_pkt: odp_packet_t) -> c_int { 0 }
    fn odp_packet_tx_compl_request(_pkt: odp_packet_t, opt: &odp_packet_tx_compl_opt_t) -> c_int {
        if opt.mode == ODP_PACKET_TX_COMPL_DISABLED { 0 } else { absent("transmit completion")? }
    }
    fn odp_packet_tx_compl_free(_tx_compl: odp_packet_tx_compl_t) { absent("transmit completion")? }
    fn odp_packet_tx_compl_user_ptr(_tx_compl: odp_packet_tx_compl_t) -> *mut c_void {
        absent("transmit completion")?
    }
    fn odp_packet_tx_compl_done(_pktio: odp_pktio_t, _compl_id: u32) -> c_int {
        absent("transmit completion")?
    }

    fn odp_packet_has_lso_request(_pkt: odp_packet_t) -> c_int { 0 }
    fn odp_packet_lso_request_clr(_pkt: odp_packet_t) {}
    fn odp_lso_profile_param_init(param: Out<odp_lso_profile_param_t>) { param.fill(|_| ())?; }
    fn odp_packet_lso_request(_pkt: odp_packet_t, _lso_opt: *const odp_packet_lso_opt_t) -> c_int {
        absent("large send offload")?
    }
    fn odp_lso_profile_create(_pktio: odp_pktio_t, _param: *const odp_lso_profile_param_t) -> odp_lso_profile_t {
        absent("large send offload")?
    }
    fn odp_lso_profile_destroy(_lso_profile: odp_lso_profile_t) -> c_int { absent("large send offload")? }
    fn odp_pktout_send_lso(_queue: odp_pktout_queue_t, _packet: *const odp_packet_t, _num: c_int, _lso_opt: *const odp_packet_lso_opt_t) -> c_int {
        absent("large send offload")?
    }

    fn odp_packet_buf_head(_buf: odp_packet_buf_t) -> *mut c_void { absent("external memory pools")? }
    fn odp_packet_buf_size(_buf: odp_packet_buf_t) -> u32 { absent("external memory pools")? }
    fn odp_packet_buf_data_offset(_buf: odp_packet_buf_t) -> u32 { absent("external memory pools")? }
    fn odp_packet_buf_data_len(_buf: odp_packet_buf_t) -> u32 { absent("external memory pools")? }
    fn odp_packet_buf_data_set(_buf: odp_packet_buf_t, _data_offset: u32, _data_len: u32) {
        absent("external memory pools")?
    }
    fn odp_packet_buf_from_head(_pool: odp_pool_t, _head: *mut c_void) -> odp_packet_buf_t {
        absent("external memory pools")?
    }
    fn odp_packet_disassemble(_pkt: odp_packet_t, _buf: *mut odp_packet_buf_t, _num: u32) -> u32 {
        absent("external memory pools")?
    }
    fn odp_packet_reassemble(_pool: odp_pool_t, _buf: *mut odp_packet_buf_t, _num: u32) -> odp_packet_t {
        absent("external memory pools")?
    }

    fn odp_pktio_default_cos_set(_pktio: odp_pktio_t, _cos: odp_cos_t) -> c_int { absent("classifier")? }
    fn odp_pktio_error_cos_set(_pktio: odp_pktio_t, _cos: odp_cos_t) -> c_int { absent("classifier")? }
    fn odp_pktio_skip_set(_pktio: odp_pktio_t, _offset: u32) -> c_int { absent("classifier")? }
    fn odp_pktio_headroom_set(_pktio: odp_pktio_t, _headroom: u32) -> c_int {
        absent("headroom for each port")?
    }
    fn odp_pktout_ts_read(_pktio: odp_pktio_t, _ts: *mut odp_time_t) -> c_int {
        absent("transmit timestamps")?
    }
}
