#include <odp/helper/version.h>

#define TEXT(number) #number
#define DOTTED(generation, major, minor) TEXT(generation) "." TEXT(major) "." TEXT(minor)

const char *odph_version_str(void)
{
	return DOTTED(ODPH_VERSION_GENERATION, ODPH_VERSION_MAJOR, ODPH_VERSION_MINOR);
}
