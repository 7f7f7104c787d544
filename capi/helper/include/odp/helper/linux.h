/* The older, deprecated ways to start threads and processes. */
#pragma once

#include <odp/helper/linux/process.h>
#include <odp/helper/linux/pthread.h>
