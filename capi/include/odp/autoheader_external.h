/* The switches of ODP's own build that programs may test. */
#pragma once

#ifndef ODP_DEBUG
#define ODP_DEBUG 0
#endif
#ifndef ODP_DEBUG_PRINT
#define ODP_DEBUG_PRINT 0
#endif
