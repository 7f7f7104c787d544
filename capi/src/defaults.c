/* What Rust cannot say: weak and variadic functions, the model of a thread-local, and data
 * that the header declares. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <odp/rs/types.h>

ODP_WEAK_SYMBOL int odp_override_log(odp_log_level_t level, const char *fmt, ...)
{
	va_list arguments;
	int count = 0;

	va_start(arguments, fmt);
	if (level != ODP_LOG_DBG || getenv("ODP_LOG_DEBUG"))
		count = vfprintf(level == ODP_LOG_PRINT ? stdout : stderr, fmt, arguments);
	va_end(arguments);
	return count;
}

ODP_WEAK_SYMBOL void odp_override_abort(void)
{
	abort();
}

/* See thread.rs. Rust cannot ask for this model, which spares a shared library a call. */
__attribute__((tls_model("initial-exec"), visibility("hidden"))) __thread void *odprs_thread[2];

__attribute__((visibility("hidden"))) void **odprs_thread_place(void)
{
	return odprs_thread;
}

/* odp_init_global fills them in. */
odprs_layout_t odprs_layout;
uint64_t odprs_has_request, odprs_is_crypto, odprs_has_result;
