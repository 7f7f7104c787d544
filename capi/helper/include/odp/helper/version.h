/* The version of ODP's helper interface that this library follows. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

#define ODPH_VERSION_GENERATION 1
#define ODPH_VERSION_MAJOR 7
#define ODPH_VERSION_MINOR 1

/* The three numbers, with dots between them. */
const char *odph_version_str(void);

#ifdef __cplusplus
}
#endif
