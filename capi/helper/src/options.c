/* The helper's own options. */
#include "internal.h"

#define PREFIX "--odph_"

static odp_mem_model_t model = ODP_MEM_MODEL_THREAD;
static bool has_unknown_option;

odp_mem_model_t odprs_helper_model(void)
{
	return model;
}

int odph_parse_options(int argc, char *argv[])
{
	const char *variable = getenv("ODPH_PROC_MODE");
	bool wants_processes = variable && *variable && strcmp(variable, "0");
	bool is_past_options = false;
	int kept = 0;

	has_unknown_option = false;
	for (int i = 0; i < argc; i++) {
		is_past_options |= !strcmp(argv[i], "--");
		bool is_ours = !is_past_options && !strncmp(argv[i], PREFIX, strlen(PREFIX));

		if (is_ours && !strcmp(argv[i], PREFIX "proc")) {
			wants_processes = true;
			continue;
		}
		if (is_ours) {
			ODPH_ERR("there is no option %s; the helper has only " PREFIX "proc\n", argv[i]);
			has_unknown_option = true;
		}
		argv[kept++] = argv[i];
	}
	if (kept < argc)
		argv[kept] = NULL;
	model = wants_processes ? ODP_MEM_MODEL_PROCESS : ODP_MEM_MODEL_THREAD;
	return kept;
}

int odph_options(odph_helper_options_t *options)
{
	*options = (odph_helper_options_t){.mem_model = model};
	return has_unknown_option ? -1 : 0;
}
