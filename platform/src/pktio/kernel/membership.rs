//! Opening an interface's address filter.

use std::io;

use odp_api::{PktioConfig, Result};

use super::interface::Interface;
use super::socket::Socket;

/// Keeps an interface's filter as open as a port asks. The kernel counts each such request, so it
/// undoes no other user's, and takes it back however the process ends.
pub struct Membership {
    _socket: Socket,
}

impl Membership {
    /// `None` for a port that receives nothing.
    pub fn join(interface: &Interface, config: &PktioConfig) -> Result<Option<Self>> {
        if config.inputs == 0 {
            return Ok(None);
        }
        interface.in_namespace(|| {
            let socket = join(interface.find_again()?, config);
            Ok(Some(Self { _socket: socket.map_err(|cause| interface.failed(cause))? }))
        })
    }
}

fn join(index: i32, config: &PktioConfig) -> io::Result<Socket> {
    let socket = Socket::new()?;
    let add = |kind: i32, address: &[u8]| {
        let mut request = libc::packet_mreq {
            mr_ifindex: index,
            mr_type: kind as u16,
            mr_alen: address.len() as u16,
            mr_address: [0; 8],
        };
        request.mr_address[..address.len()].copy_from_slice(address);
        socket.set(libc::PACKET_ADD_MEMBERSHIP, "PACKET_ADD_MEMBERSHIP", &request)
    };
    if config.promiscuous == Some(true) {
        add(libc::PACKET_MR_PROMISC, &[])?;
    }
    match &config.multicast {
        None => add(libc::PACKET_MR_ALLMULTI, &[])?,
        Some(list) => list.iter().try_for_each(|mac| add(libc::PACKET_MR_MULTICAST, &mac.0))?,
    }
    Ok(socket)
}
