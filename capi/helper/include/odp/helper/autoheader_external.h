/* How the library was built. The installer adds ODPH_CLI if the command line is part of it. */
#pragma once

#define ODPH_DEPRECATED_API 1

/* A program may set these to 1, for ODPH_ASSERT and for ODPH_DBG. */
#ifndef ODPH_DEBUG
#define ODPH_DEBUG 0
#endif
#ifndef ODPH_DEBUG_PRINT
#define ODPH_DEBUG_PRINT 0
#endif
