/* Strings. */
#pragma once

#include <odp_api.h>
#include <string.h>

/* Copies what fits in `sz` bytes with a terminator, and fills the rest with zeros. Returns dst. */
static inline char *odph_strcpy(char *dst, const char *src, size_t sz)
{
	for (size_t i = 0; i < sz; i++)
		dst[i] = (char)(i + 1 < sz && *src ? *src++ : 0);
	return dst;
}
