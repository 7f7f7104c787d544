/* ODP_CONFIG_FILE: what has a meaning is applied, the rest gets one line, and an error names its place. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <unistd.h>

#include "port.h"

/* DPDK starts once a process, so the file's options are the same at each start. */
#define EAL "dpdk: { eal_params = \"--vdev net_null7\" }\n"

static char path[] = "/tmp/odp-config-XXXXXX";
static odp_instance_t instance;

static int start_with(const char *text)
{
	FILE *file = fopen(path, "w");

	CHECK(file && fputs(text, file) >= 0 && fclose(file) == 0);
	return odp_init_global(&instance, NULL, NULL);
}

static void a_syntax_error_names_its_line(void)
{
	REFUSED(start_with("# one\nsystem: {\n\tthread_count_max = = 4\n}\n"), EINVAL, "line 3: syntax error");
	CHECK(was_logged(path));
	REFUSED(start_with("a = 1\na = 2\n"), EINVAL, "line 2: duplicate setting");
	REFUSED(start_with("# one\r# two\r\n= 3\r"), EINVAL, "line 3: syntax error");
}

static void a_wrong_type_or_value_names_its_setting(void)
{
	const char *cases[][2] = {
		{ "\nsystem: { thread_count_max = \"4\" }", "line 2: system.thread_count_max must be a whole number" },
		{ "system: { thread_count_max = 4.5 }", "and is a floating-point number" },
		{ "system: { thread_count_max: { a = 1 } }", "and is a group" },
		{ "system = 4", "system must be a group, and is 4" },
		{ "queue_basic: { max_queue_size = -1 }", "from 1 to 1048576, and is -1" },
		{ "queue_basic: { max_queue_size = 4294967297L }", "and is 4294967297" },
		{ "queue_basic: { default_queue_size = 9; max_queue_size = 8 }", "default_queue_size is above" },
		{ "pktio_dpdk: { net_ice: { multicast_en = 2 } }", "pktio_dpdk.net_ice.multicast_en must be 0 or 1" },
		{ "dpdk: { eal_params = 1 }", "dpdk.eal_params must be a string" },
		{ "dpdk: { pci_whitelist = (\"a\", [1]) }", "dpdk.pci_whitelist must be a list of strings" },
		{ "dpdk: { pci_whitelist = [\"a\"]; pci_blacklist = [\"b\"] }", "cannot both" },
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++)
		REFUSED(start_with(cases[i][0]), EINVAL, cases[i][1]);
}

static void a_file_that_cannot_be_read_names_the_cause(void)
{
	const char *cases[][2] = {
		{ "/no/such.conf", "/no/such.conf: No such file" },
		{ "/", "Is a directory" },
		{ "/dev/zero", "more than 1048576 bytes" },
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		CHECK(setenv("ODP_CONFIG_FILE", cases[i][0], 1) == 0);
		REFUSED(odp_init_global(&instance, NULL, NULL), EINVAL, cases[i][1]);
	}
	CHECK(setenv("ODP_CONFIG_FILE", path, 1) == 0);
}

static odp_pool_t create_pool(void)
{
	odp_pool_param_t param;

	odp_pool_param_init(&param);
	param.type = ODP_POOL_PACKET;
	param.pkt.num = 1024;
	return odp_pool_create(NULL, &param);
}

static void eal_options_are_added(void)
{
	CHECK(start_with(EAL) == 0);
	odp_pool_t pool = create_pool();
	odp_pktio_t port = odp_pktio_open("net_null7", pool, NULL);

	CHECK(port != ODP_PKTIO_INVALID && odp_pktio_close(port) == 0);
	CHECK(odp_pool_destroy(pool) == 0 && odp_term_global(instance) == 0);
	REFUSED(start_with("dpdk: { pci_whitelist = [\"01:00.0,a='b\"] }"), EINVAL, "-a 01:00.0,a='b");
	REFUSED(start_with("dpdk: { pci_blacklist = [\"02:00.0\"] }"), EINVAL, "-b 02:00.0");
}

static char first_warning[4096];

static int keep_warnings(odp_log_level_t level, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (level == ODP_LOG_WARN && warnings++ == 0)
		vsnprintf(first_warning, sizeof(first_warning), format, arguments);
	va_end(arguments);
	return 0;
}

static void what_has_no_meaning_gets_one_line(void)
{
	warnings = 0;
	odp_log_thread_fn_set(keep_warnings);
	CHECK(start_with("\xef\xbb\xbfodp_implementation = \"linux-dpdk\"\r\n" EAL
			 "timer: { alternate = 1; odd = ({ a = [1] }, 2) }\r\n"
			 "pktio_dpdk: { rx_drop_en = 0; num_rx_desc = 64 } # no end of line") == 0);
	odp_log_thread_fn_set(NULL);
	CHECK(warnings == 1 && strstr(first_warning, "for timer.alternate, timer.odd, pktio_dpdk.rx_drop_en\n"));
	odp_sys_config_print();
	CHECK(was_logged("pktio_dpdk.num_rx_desc = 64") && odp_term_global(instance) == 0);
}

static void *be_refused(void *unused)
{
	REFUSED(odp_init_local(instance, ODP_THREAD_WORKER), ENOMEM, "system.thread_count_max");
	return unused;
}

static void threads_are_limited(void)
{
	pthread_t thread;

	CHECK(start_with(EAL "system: { thread_count_max = 1 }") == 0);
	CHECK(odp_thread_count_max() == 1 && odp_thread_worker_count_max() == 1);
	CHECK(odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	CHECK(pthread_create(&thread, NULL, be_refused, NULL) == 0 && pthread_join(thread, NULL) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
}

static void pools_queues_and_groups_follow_the_file(void)
{
	odp_pool_capability_t pools;
	odp_queue_capability_t queues;
	odp_schedule_capability_t scheduler;
	odp_schedule_config_t config;
	odp_queue_param_t param;

	CHECK(start_with(EAL "pool: { pkt: { max_num = 5000 } }\n"
			 "queue_basic: { max_queue_size = 16383; default_queue_size = 9000 }\n"
			 "sched_basic: { group_enable: { worker = false } }") == 0);
	CHECK(odp_pool_capability(&pools) == 0 && pools.pkt.max_num == 5000);
	CHECK(odp_queue_capability(&queues) == 0 && queues.plain.max_size == 16383);
	CHECK(odp_schedule_capability(&scheduler) == 0 && scheduler.max_queue_size == 16383);

	odp_schedule_config_init(&config);
	CHECK(config.sched_group.all && !config.sched_group.worker && config.sched_group.control);
	CHECK(odp_schedule_config(NULL) == 0);
	odp_queue_param_init(&param);
	param.type = ODP_QUEUE_TYPE_SCHED;
	param.sched.group = ODP_SCHED_GROUP_WORKER;
	CHECK(odp_queue_create(NULL, &param) == ODP_QUEUE_INVALID);

	odp_pool_t pool = create_pool();
	odp_packet_t packet = odp_packet_alloc(pool, 1);
	odp_queue_t queue = odp_queue_create(NULL, NULL);

	for (int i = 0; i < 9000; i++)
		CHECK(odp_queue_enq(queue, odp_packet_to_event(odp_packet_ref_static(packet))) == 0);
	for (int i = 0; i < 9000; i++)
		odp_event_free(odp_queue_deq(queue));
	odp_packet_free(packet);
	CHECK(odp_queue_destroy(queue) == 0 && odp_pool_destroy(pool) == 0 && odp_term_global(instance) == 0);
}

/* Whether `loop`, with these settings, lets a multicast frame in. */
static int receives_multicast(const char *text)
{
	odp_pktin_queue_t input;
	odp_pktout_queue_t output;

	CHECK(start_with(text) == 0 && odp_init_local(instance, ODP_THREAD_CONTROL) == 0);
	odp_pool_t pool = create_pool();
	odp_pktio_t port = odp_pktio_open("loop", pool, NULL);
	odp_packet_t packet = odp_packet_alloc(pool, FRAME_LEN);

	CHECK(odp_pktio_promisc_mode_set(port, 0) == 0 && odp_pktio_start(port) == 0);
	CHECK(odp_pktin_queue(port, &input, 1) == 1 && odp_pktout_queue(port, &output, 1) == 1);
	memcpy(odp_packet_data(packet), GROUPS[0], sizeof(GROUPS[0]));
	CHECK(odp_pktout_send(output, &packet, 1) == 1);
	int count = odp_pktin_recv(input, &packet, 1);

	odp_packet_free_multi(&packet, count);
	CHECK(odp_pktio_stop(port) == 0 && odp_pktio_close(port) == 0 && odp_pool_destroy(pool) == 0);
	CHECK(odp_term_local() == 0 && odp_term_global(instance) == 0);
	return count;
}

static void a_drivers_settings_come_before_the_common_ones(void)
{
	CHECK(!receives_multicast(EAL "pktio_dpdk: { multicast_en = 0; net_ice: { multicast_en = 1 } }"));
	CHECK(receives_multicast(EAL "pktio_dpdk: { multicast_en = 0; net_ring: { multicast_en = 1 } }"));
}

int main(void)
{
	CHECK(close(mkstemp(path)) == 0 && setenv("ODP_CONFIG_FILE", path, 1) == 0);
	a_syntax_error_names_its_line();
	a_wrong_type_or_value_names_its_setting();
	a_file_that_cannot_be_read_names_the_cause();
	eal_options_are_added();
	what_has_no_meaning_gets_one_line();
	threads_are_limited();
	pools_queues_and_groups_follow_the_file();
	a_drivers_settings_come_before_the_common_ones();
	CHECK(unlink(path) == 0);
	puts("passed");
}
