/* Every type. The Rust side is generated from this, with a check of each layout. */
#pragma once

#include <odp/rs/base.h>
#include <odp/rs/system.h>
#include <odp/rs/pool.h>
#include <odp/rs/queue.h>
#include <odp/rs/timer.h>
#include <odp/rs/packet.h>
#include <odp/rs/crypto.h>
#include <odp/rs/pktio.h>
#include <odp/rs/pktio_control.h>
#include <odp/rs/classifier.h>
#include <odp/rs/ipsec.h>
#include <odp/rs/proto_stats.h>
#include <odp/rs/route.h>
#include <odp/rs/stash.h>
#include <odp/rs/dma.h>
