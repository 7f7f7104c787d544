/* The command line's state, and its socket. */
#include <ctype.h>
#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <signal.h>
#include <strings.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli.h"

/* Processes that are forked after odph_cli_init share it. */
struct server {
	size_t size;
	struct sockaddr_storage address;
	socklen_t address_length;
	char hostname[NAME_SIZE];
	/* An eventfd, readable from odph_cli_stop until the run ends. */
	int stop;
	/* Held through a run. */
	pthread_mutex_t running;
	/* The last run ended by itself, so the odph_cli_stop that follows it has nothing to stop. */
	_Atomic bool has_failed;
	/* Held to add a command. */
	pthread_mutex_t registering;
	uint32_t capacity;
	_Atomic uint32_t count;
	struct user_command commands[];
};

static struct server *server;

void odph_cli_param_init(odph_cli_param_t *param)
{
	*param = (odph_cli_param_t){.address = "127.0.0.1", .port = 55555, .max_user_commands = 50, .hostname = "ODP"};
}

static bool is_initialised(void)
{
	if (!server)
		ODPH_ERR("odph_cli_init has not been called\n");
	return server;
}

static void init_mutex(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_ERRORCHECK);
	pthread_mutex_init(mutex, &attr);
	pthread_mutexattr_destroy(&attr);
}

/* Whether an attempt to lock has succeeded. A dead owner's mutex is taken over. */
static bool acquired(pthread_mutex_t *mutex, int (*attempt)(pthread_mutex_t *))
{
	int error = attempt(mutex);

	if (error == EOWNERDEAD)
		error = pthread_mutex_consistent(mutex);
	return !error;
}

static bool set_address(struct server *made, const odph_cli_param_t *param)
{
	struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
	struct addrinfo *found;
	char port[sizeof("65535")];

	snprintf(port, sizeof(port), "%u", param->port);
	if (!param->address || getaddrinfo(param->address, port, &hints, &found))
		return false;
	made->address_length = found->ai_addrlen;
	memcpy(&made->address, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	return true;
}

static bool set_up(struct server *made, const odph_cli_param_t *param)
{
	const char *hostname = param->hostname ? param->hostname : "";

	if (!set_address(made, param)) {
		ODPH_ERR("%s is no IP address\n", param->address ? param->address : "null");
		return false;
	}
	if (strlen(hostname) >= NAME_SIZE) {
		ODPH_ERR("the host name is longer than %d bytes\n", NAME_SIZE - 1);
		return false;
	}
	made->stop = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (made->stop < 0) {
		ODPH_ERR("cannot make an eventfd: %s\n", strerror(errno));
		return false;
	}
	strcpy(made->hostname, hostname);
	made->capacity = param->max_user_commands;
	init_mutex(&made->running);
	init_mutex(&made->registering);
	return true;
}

int odph_cli_init(const odph_cli_param_t *param)
{
	if (server) {
		ODPH_ERR("odph_cli_init has been called already\n");
		return -1;
	}
	size_t size = sizeof(*server) + param->max_user_commands * sizeof(struct user_command);
	struct server *made = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (made == MAP_FAILED) {
		ODPH_ERR("there is no memory for %" PRIu32 " commands\n", param->max_user_commands);
		return -1;
	}
	if (!set_up(made, param)) {
		munmap(made, size);
		return -1;
	}
	made->size = size;
	server = made;
	return 0;
}

static bool is_word(const char *text)
{
	for (const char *at = text; *at; at++)
		if (!isgraph((unsigned char)*at) || strchr("|?\"'", *at))
			return false;
	return *text;
}

static bool is_taken(const char *name)
{
	static const char *const built_in[] = {"call", "enable", "exit", "help", "history", "logout", "quit"};

	for (size_t i = 0; i < ODPH_ARRAY_SIZE(built_in); i++)
		if (!strcasecmp(name, built_in[i]))
			return true;
	for (uint32_t i = 0; i < server->count; i++)
		if (!strcasecmp(name, server->commands[i].name))
			return true;
	return false;
}

/* Returns why it cannot, or null. */
static const char *add_command(const char *name, odph_cli_user_cmd_func_t function, const char *help)
{
	if (!function)
		return "it has no function";
	if (!is_word(name))
		return "its name is not one word";
	if (strlen(name) >= NAME_SIZE || strlen(help) >= HELP_SIZE)
		return "its name or its help is too long";
	if (is_taken(name))
		return "its name is taken";
	if (server->count == server->capacity)
		return "max_user_commands is reached";
	struct user_command *command = &server->commands[server->count];

	command->function = function;
	strcpy(command->name, name);
	strcpy(command->help, help);
	server->count++;
	return NULL;
}

int odph_cli_register_command(const char *name, odph_cli_user_cmd_func_t func, const char *help)
{
	if (!is_initialised() || !acquired(&server->registering, pthread_mutex_lock))
		return -1;
	name = name ? name : "";
	const char *refusal = add_command(name, func, help ? help : "");

	pthread_mutex_unlock(&server->registering);
	if (refusal)
		ODPH_ERR("cannot add the command '%s': %s\n", name, refusal);
	return refusal ? -1 : 0;
}

/* Waits for `events` or a hang-up on the socket. Returns true if a stop comes first. */
static bool is_stopped_before(int socket, short events)
{
	struct pollfd wanted[] = {{.fd = server->stop, .events = POLLIN}, {.fd = socket, .events = events}};

	TEMP_FAILURE_RETRY(poll(wanted, ODPH_ARRAY_SIZE(wanted), -1));
	return wanted[0].revents;
}

/* Ends a session at a stop, even one that is blocked on a client that does not read. */
static void *watch(void *client)
{
	int socket = *(int *)client;

	if (is_stopped_before(socket, 0))
		shutdown(socket, SHUT_RDWR);
	return NULL;
}

static int serve(int client)
{
	pthread_t watcher;
	int error = pthread_create(&watcher, NULL, watch, &client);

	if (error) {
		ODPH_ERR("cannot start a thread: %s\n", strerror(error));
		return -1;
	}
	int result = odprs_cli_session(client, server->hostname, server->commands, server->count);

	shutdown(client, SHUT_RDWR);
	pthread_join(watcher, NULL);
	return result;
}

static int accept_clients(int listener)
{
	while (!is_stopped_before(listener, POLLIN)) {
		int client = accept4(listener, NULL, NULL, SOCK_CLOEXEC);

		if (client < 0 && (errno == EAGAIN || errno == EINTR || errno == ECONNABORTED))
			continue;
		if (client < 0) {
			ODPH_ERR("cannot accept a client: %s\n", strerror(errno));
			return -1;
		}
		int result = serve(client);

		close(client);
		if (result)
			return -1;
	}
	return 0;
}

static int listen_and_serve(void)
{
	const int on = 1;
	int listener = socket(server->address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	int result = -1;

	if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    bind(listener, (struct sockaddr *)&server->address, server->address_length) || listen(listener, 1))
		ODPH_ERR("cannot listen: %s\n", strerror(errno));
	else
		result = accept_clients(listener);
	if (listener >= 0) {
		/* Workers that were forked meanwhile have the socket too. */
		shutdown(listener, SHUT_RDWR);
		close(listener);
	}
	return result;
}

/* libcli writes to clients that have left, and the signal for that would end the program. */
static int serve_without_sigpipe(void)
{
	const struct timespec no_wait = {0};
	sigset_t broken_pipe, before;

	sigemptyset(&broken_pipe);
	sigaddset(&broken_pipe, SIGPIPE);
	pthread_sigmask(SIG_BLOCK, &broken_pipe, &before);
	int result = listen_and_serve();

	sigtimedwait(&broken_pipe, NULL, &no_wait);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return result;
}

int odph_cli_run(void)
{
	eventfd_t stops;

	if (!is_initialised())
		return -1;
	if (!acquired(&server->running, pthread_mutex_trylock)) {
		ODPH_ERR("the server is running already\n");
		return -1;
	}
	server->has_failed = false;
	int result = serve_without_sigpipe();

	server->has_failed = eventfd_read(server->stop, &stops) != 0;
	pthread_mutex_unlock(&server->running);
	return result;
}

int odph_cli_stop(void)
{
	eventfd_t stops;

	if (!is_initialised() || eventfd_write(server->stop, 1))
		return -1;
	/* A command that stops its own server holds the mutex already, and does not wait. */
	if (acquired(&server->running, pthread_mutex_lock)) {
		if (server->has_failed)
			eventfd_read(server->stop, &stops);
		server->has_failed = false;
		pthread_mutex_unlock(&server->running);
	}
	return 0;
}

int odph_cli_term(void)
{
	if (!is_initialised())
		return -1;
	if (!acquired(&server->running, pthread_mutex_trylock)) {
		ODPH_ERR("the server is running: call odph_cli_stop first\n");
		return -1;
	}
	pthread_mutex_unlock(&server->running);
	close(server->stop);
	munmap(server, server->size);
	server = NULL;
	return 0;
}
