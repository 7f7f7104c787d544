/*
 * OpenDataPlane (ODP API 1.47) on odp-rs. ODP's specification says what each call does. Names that
 * start with odprs_ or ODPRS_ are this implementation's; docs/c-library.md lists those meant for use.
 */
#pragma once

/* ODP's own headers bring these, and programs rely on it. */
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/types.h>

#include <odp/autoheader_external.h>

#ifdef __cplusplus
extern "C" {
#endif

#include <odp/rs/types.h>

/* Generated from the Rust, for the DPDK that the library was built with. */
#include <odp/rs/functions.h>

#include <odp/rs/atomic.h>
#include <odp/rs/scalar.h>
#include <odp/rs/events.h>
#include <odp/rs/packet_data.h>
#include <odp/rs/packet_meta.h>
#include <odp/rs/deprecated.h>

/* The absent chapters. */
#include <odp/rs/comp.h>
#include <odp/rs/ml.h>
#include <odp/rs/tm.h>

#ifdef __cplusplus
}
#endif
