/* The helper's command line, on a free port of the loopback address. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>

#include "helper.h"

static struct sockaddr_in address = {.sin_family = AF_INET};

/* The first call chooses the port. A socket that does not listen keeps it from others, but not from the server. */
static int bind_port(void)
{
	const int on = 1;
	int holder = socket(AF_INET, SOCK_STREAM, 0);
	socklen_t length = sizeof(address);

	address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
	CHECK(setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0);
	CHECK(bind(holder, (struct sockaddr *)&address, length) == 0);
	CHECK(getsockname(holder, (struct sockaddr *)&address, &length) == 0);
	return holder;
}

static int serve(void *unused ODP_UNUSED)
{
	return odph_cli_run();
}

/* Reads up to the end of `wanted`. */
static void receive(int client, const char *wanted)
{
	static char text[1 << 16];
	size_t length = 0;

	while (!memmem(text, length, wanted, strlen(wanted)))
		CHECK(length < sizeof(text) && recv(client, &text[length++], 1, 0) == 1);
}

static int connect_client(void)
{
	for (;;) {
		int client = socket(AF_INET, SOCK_STREAM, 0);

		if (connect(client, (struct sockaddr *)&address, sizeof(address)) == 0) {
			receive(client, "tested> ");
			return client;
		}
		close(client);
		usleep(1000);
	}
}

static void ask(int client, const char *command, const char *answer)
{
	CHECK(dprintf(client, "%s\r", command) > 0);
	receive(client, answer);
}

static void list_words(int argc, char *argv[])
{
	odph_cli_log("%d words:", argc);
	for (int i = 0; i < argc; i++)
		odph_cli_log(" <%s>", argv[i]);
	odph_cli_log("\nno newline");
}

/* More than the sockets' buffers hold. */
static void flood(int argc ODP_UNUSED, char *argv[] ODP_UNUSED)
{
	for (int i = 0; i < 4000; i++)
		odph_cli_log("%4000s\n", "a line");
}

static void bad_parameters_and_commands_are_refused(void)
{
	odph_cli_param_t param;

	CHECK(odph_cli_run() < 0 && odph_cli_stop() < 0 && odph_cli_term() < 0 && odph_cli_log("nowhere") < 0);
	odph_cli_param_init(&param);
	param.address = "127.0.0.256";
	CHECK(odph_cli_init(&param) < 0);

	odph_cli_param_init(&param);
	param.port = ntohs(address.sin_port);
	param.hostname = "tested";
	param.max_user_commands = 2;
	CHECK(odph_cli_init(&param) == 0 && odph_cli_init(&param) < 0);
	CHECK(odph_cli_register_command("Words", list_words, "Lists its arguments") == 0);
	CHECK(odph_cli_register_command("WORDS", flood, NULL) < 0);
	CHECK(odph_cli_register_command("help", flood, NULL) < 0);
	CHECK(odph_cli_register_command("two words", flood, NULL) < 0);
	CHECK(odph_cli_register_command("flood", NULL, NULL) < 0);
	CHECK(odph_cli_register_command("flood", flood, NULL) == 0);
	CHECK(odph_cli_register_command("third", flood, NULL) < 0);
}

static void a_stop_that_comes_before_its_run_is_not_lost(void)
{
	CHECK(odph_cli_stop() == 0 && odph_cli_run() == 0);
}

static void commands_print_to_the_client(void)
{
	odp_queue_t queue = odp_queue_create("a_queue_to_list", NULL);
	odph_thread_t server = start_worker(serve, NULL);
	int client = connect_client();

	ask(client, "help", "Lists its arguments");
	ask(client, "wORDS one two", "2 words: <one> <two>\r\nno newline\r\n");
	ask(client, "call odp_queue_print_all", "a_queue_to_list");
	ask(client, "call odp_pool_print missing", "is named missing");
	ask(client, "call odp_pool_print", "takes one name");
	CHECK(odph_cli_term() < 0 && odph_cli_run() < 0);
	CHECK(odph_cli_stop() == 0 && odph_thread_join(&server, 1) == 1 && odp_queue_destroy(queue) == 0);
	close(client);
}

static void a_client_that_leaves_or_stops_reading_harms_nobody(void)
{
	odph_thread_t server = start_worker(serve, NULL);
	int client = connect_client();

	ask(client, "flood", "a line");
	close(client);
	client = connect_client();
	ask(client, "flood", "a line");
	CHECK(odph_cli_stop() == 0 && odph_thread_join(&server, 1) == 1);
	close(client);
}

static void a_run_can_follow_one_that_found_its_port_taken(void)
{
	int rival = bind_port();

	CHECK(listen(rival, 1) == 0 && odph_cli_run() < 0);
	CHECK(close(rival) == 0 && odph_cli_stop() == 0);
}

int main(int argc, char *argv[])
{
	bind_port();
	/* A hang becomes a failure. */
	alarm(300);
	start_odp(argc, argv);
	bad_parameters_and_commands_are_refused();
	a_stop_that_comes_before_its_run_is_not_lost();
	a_run_can_follow_one_that_found_its_port_taken();
	commands_print_to_the_client();
	a_client_that_leaves_or_stops_reading_harms_nobody();
	CHECK(odph_cli_term() == 0);
	end_odp();
}
