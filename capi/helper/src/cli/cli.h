/* What the command line's files share. */
#pragma once

#include <libcli.h>

#include <odp/helper/cli.h>
#include <odp/helper/odph_api.h>

enum { NAME_SIZE = 128, HELP_SIZE = 1024 };

struct user_command {
	odph_cli_user_cmd_func_t function;
	char name[NAME_SIZE];
	char help[HELP_SIZE];
};

/* Talks to one client until it leaves. The socket stays open. Returns 0, or -1 after a message. */
int odprs_cli_session(int socket, const char *hostname, const struct user_command *commands, uint32_t count);

/* The commands under `call`: the name of the one at `index`, or null past the last. */
const char *odprs_cli_call_name(unsigned index, bool *takes_name);

/* Runs that command, which prints with odph_cli_log. */
void odprs_cli_call(unsigned index, int argc, char *argv[]);
