/* One client's commands and their output, on libcli. */
#include <errno.h>
#include <fcntl.h>
#include <strings.h>
#include <unistd.h>

#include "cli.h"

#define CALL "call"

struct session {
	struct cli_def *cli;
	const struct user_command *commands;
	uint32_t count;
	/* Output after the last newline, or null. libcli prints and filters whole lines. */
	char *partial_line;
};

/* Set while a command runs. */
static _Thread_local struct session *current;

int odph_cli_log_va(const char *fmt, va_list in_args)
{
	char *added, *text;

	if (!current)
		return -1;
	int length = vasprintf(&added, fmt, in_args);

	if (length < 0)
		return -1;
	int total = asprintf(&text, "%s%s", current->partial_line ? current->partial_line : "", added);

	free(added);
	if (total < 0)
		return -1;
	char *line = text;

	for (char *end; (end = strchr(line, '\n')); line = end + 1)
		cli_print(current->cli, "%.*s", (int)(end - line), line);
	free(current->partial_line);
	current->partial_line = memmove(text, line, strlen(line) + 1);
	return length;
}

int odph_cli_log(const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	int length = odph_cli_log_va(fmt, args);

	va_end(args);
	return length;
}

static int log_to_client(odp_log_level_t level, const char *format, ...)
{
	va_list args;

	if (level == ODP_LOG_DBG)
		return 0;
	va_start(args, format);
	int length = odph_cli_log_va(format, args);

	va_end(args);
	return length;
}

static void begin_command(struct cli_def *cli)
{
	current = cli_get_context(cli);
	odp_log_thread_fn_set(log_to_client);
}

static int end_command(void)
{
	if (current->partial_line && *current->partial_line)
		odph_cli_log("\n");
	free(current->partial_line);
	current->partial_line = NULL;
	odp_log_thread_fn_set(NULL);
	current = NULL;
	return CLI_OK;
}

/* libcli gives a command's whole name, as it was registered. */
static int on_call(struct cli_def *cli, const char *command, char *argv[], int argc)
{
	const char *name;
	bool takes_name;

	begin_command(cli);
	for (unsigned i = 0; (name = odprs_cli_call_name(i, &takes_name)); i++)
		if (!strcmp(command + strlen(CALL " "), name))
			odprs_cli_call(i, argc, argv);
	return end_command();
}

static int on_user_command(struct cli_def *cli, const char *command, char *argv[], int argc)
{
	begin_command(cli);
	for (uint32_t i = 0; i < current->count; i++)
		if (!strcasecmp(command, current->commands[i].name))
			current->commands[i].function(argc, argv);
	return end_command();
}

static bool register_commands(const struct session *session)
{
	struct cli_def *cli = session->cli;
	struct cli_command *call =
		cli_register_command(cli, NULL, CALL, NULL, PRIVILEGE_UNPRIVILEGED, MODE_EXEC, "Print ODP's state");
	const char *name;
	bool takes_name;

	if (!call)
		return false;
	for (unsigned i = 0; (name = odprs_cli_call_name(i, &takes_name)); i++)
		if (!cli_register_command(cli, call, name, on_call, PRIVILEGE_UNPRIVILEGED, MODE_EXEC,
					  takes_name ? "<name>" : NULL))
			return false;
	for (uint32_t i = 0; i < session->count; i++)
		if (!cli_register_command(cli, NULL, session->commands[i].name, on_user_command,
					  PRIVILEGE_UNPRIVILEGED, MODE_EXEC, session->commands[i].help))
			return false;
	return true;
}

int odprs_cli_session(int socket, const char *hostname, const struct user_command *commands, uint32_t count)
{
	struct session session = {.cli = cli_init(), .commands = commands, .count = count};
	int copy = -1;

	/* cli_loop closes what it is given. */
	if (session.cli && register_commands(&session))
		copy = fcntl(socket, F_DUPFD_CLOEXEC, 0);
	if (copy < 0) {
		ODPH_ERR("cannot serve a client: %s\n", strerror(errno));
	} else {
		cli_set_context(session.cli, &session);
		cli_set_hostname(session.cli, hostname);
		cli_loop(session.cli, copy);
	}
	if (session.cli)
		cli_done(session.cli);
	return copy < 0 ? -1 : 0;
}
