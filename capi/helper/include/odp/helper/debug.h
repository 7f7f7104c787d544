/* Messages that name their place in the source. They go to ODP's log function, or else to stderr. */
#pragma once

#include <odp_api.h>
#include <odp/helper/autoheader_external.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum odph_log_level {
	ODPH_LOG_DBG,
	ODPH_LOG_ERR,
	ODPH_LOG_ABORT
} odph_log_level_e;

static inline int odprs_helper_to_stderr(odp_log_level_t level ODP_UNUSED, const char *format, ...)
{
	va_list args;
	int length;

	va_start(args, format);
	length = vfprintf(stderr, format, args);
	va_end(args);
	return length;
}

/* All is in this header, since programs use the macros without linking the library. */
static inline ODP_PRINTF_FORMAT(5, 6) void odprs_helper_log(odph_log_level_e level, const char *file, int line,
							    const char *function, const char *format, ...)
{
	const odp_log_level_t levels[] = {ODP_LOG_DBG, ODP_LOG_ERR, ODP_LOG_ABORT};
	odp_log_func_t log_fn = odp_log_fn_get();
	char *text;
	va_list args;
	int length;

	va_start(args, format);
	length = vsnprintf(NULL, 0, format, args);
	va_end(args);
	text = length < 0 ? NULL : (char *)malloc((size_t)length + 1);
	if (text) {
		va_start(args, format);
		vsnprintf(text, (size_t)length + 1, format, args);
		va_end(args);
	}
	if (!log_fn)
		log_fn = odprs_helper_to_stderr;
	log_fn(levels[level], "%s:%d:%s(): %s", file, line, function, text ? text : format);
	free(text);
}

static inline ODP_NORETURN void odprs_helper_abort(void)
{
	odp_abort_func_t abort_fn = odp_abort_fn_get();

	if (abort_fn)
		abort_fn();
	abort();
}

#define ODPH_LOG(level, ...) \
	do { \
		if (ODPH_DEBUG_PRINT || (level) != ODPH_LOG_DBG) \
			odprs_helper_log(level, __FILE__, __LINE__, __func__, __VA_ARGS__); \
		if ((level) == ODPH_LOG_ABORT) \
			odprs_helper_abort(); \
	} while (0)

#define ODPH_DBG(...) ODPH_LOG(ODPH_LOG_DBG, __VA_ARGS__)
#define ODPH_ERR(...) ODPH_LOG(ODPH_LOG_ERR, __VA_ARGS__)
#define ODPH_ABORT(...) ODPH_LOG(ODPH_LOG_ABORT, __VA_ARGS__)

#define ODPH_ASSERT(holds) \
	do { \
		if (ODPH_DEBUG && !(holds)) \
			ODPH_ABORT("not true: %s\n", #holds); \
	} while (0)

#ifdef __cplusplus
}
#endif
