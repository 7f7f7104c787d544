/* All of ODP's helper library but <odp/helper/linux.h>. docs/helper.md describes it. */
#pragma once

#include <odp/helper/autoheader_external.h>
#include <odp/helper/chksum.h>
#include <odp/helper/debug.h>
#include <odp/helper/eth.h>
#include <odp/helper/gtp.h>
#include <odp/helper/icmp.h>
#include <odp/helper/igmp.h>
#include <odp/helper/ip.h>
#include <odp/helper/ipsec.h>
#include <odp/helper/macros.h>
#include <odp/helper/sctp.h>
#include <odp/helper/stress.h>
#include <odp/helper/string.h>
#include <odp/helper/strong_types.h>
#include <odp/helper/tcp.h>
#include <odp/helper/threads.h>
#include <odp/helper/udp.h>
#include <odp/helper/version.h>

#ifdef ODPH_CLI
#include <odp/helper/cli.h>
#endif
