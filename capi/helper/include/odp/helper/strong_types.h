/* Handles that the compiler tells apart. */
#pragma once

#include <stdint.h>

/* Follows `typedef`. */
#define ODPH_HANDLE_T(type) struct odprs_handle_##type *type

#define _odph_typeval(handle) ((uintptr_t)(handle))
#define _odph_pri(handle) ((uint64_t)_odph_typeval(handle))
#define _odph_cast_scalar(type, number) ((type)_odph_typeval(number))
