/* Deprecated helpers are always there, under their own names. */
#pragma once

#include <odp/helper/autoheader_external.h>

#define ODPH_DEPRECATE(name) name
