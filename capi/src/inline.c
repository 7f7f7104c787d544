/* The header's inline functions once more, as symbols: for a configure script's probe, and for
 * callers that do not use the header. capi/install makes the static ones global. */
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ODPRS_EXPORTED
#define inline __attribute__((__used__))

#include <odp_api.h>
