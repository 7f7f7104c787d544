/* A telnet server whose commands print ODP's state, or call the program. */
#pragma once

#include <stdarg.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* It gets the words after the command's name. */
typedef void (*odph_cli_user_cmd_func_t)(int argc, char *argv[]);

typedef struct {
	/* A numeric address, 127.0.0.1 by default. */
	const char *address;
	/* 55555 by default. */
	uint16_t port;
	/* 50 by default. */
	uint32_t max_user_commands;
	/* The prompt begins with it. */
	const char *hostname;
} odph_cli_param_t;

void odph_cli_param_init(odph_cli_param_t *param);

/* These five return 0 or -1. A program that forks does so after odph_cli_init. */
int odph_cli_init(const odph_cli_param_t *param);

/* The name is one word, whose case does not matter. The help may be null. */
int odph_cli_register_command(const char *name, odph_cli_user_cmd_func_t func, const char *help);

/* Serves one client at a time, on an ODP thread, until odph_cli_stop. */
int odph_cli_run(void);

/* Drops the client and waits for odph_cli_run to end. A run that has yet to begin will end at once. */
int odph_cli_stop(void);

int odph_cli_term(void);

/* A command prints to its client with these. They return the text's length, or -1 outside a command. */
int odph_cli_log(const char *fmt, ...);
int odph_cli_log_va(const char *fmt, va_list in_args);

#ifdef __cplusplus
}
#endif
