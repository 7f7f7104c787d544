/* How the chapters that this library lacks declare their calls. */
#pragma once

/* A call that logs the chapter's absence, sets odp_errno to ENOTSUP, and returns `failure`.
 * The library defines its bodies from the same lines. */
#ifndef ODPRS_ABSENT
#define ODPRS_ABSENT(failure, type, name, parameters) type name parameters
#endif
