/* Compression, machine learning and the traffic manager. A capability reports nothing, parameters
 * get the specification's defaults, and each call that the headers mark as absent fails. */
#include <odp/rs/types.h>
#include <odp/rs/functions.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define ODPRS_ABSENT(failure, type, name, parameters) \
	type name parameters \
	{ \
		odprs_absent(#name, CHAPTER); \
		return failure; \
	} \
	type name parameters

#define CHAPTER "compression"
#include <odp/rs/comp.h>
#undef CHAPTER

#define CHAPTER "machine learning"
#include <odp/rs/ml.h>
#undef CHAPTER

#define CHAPTER "traffic manager"
#include <odp/rs/tm.h>
#undef CHAPTER

/* Like the other chapters, these write nothing through a null pointer. */
#define SET(place, ...) \
	do { \
		if (place) \
			*(place) = (__typeof__(*(place))){ __VA_ARGS__ }; \
	} while (0)

static int report_nothing(void *capability, size_t size)
{
	if (!capability)
		return -1;
	memset(capability, 0, size);
	return 0;
}

int odp_comp_capability(odp_comp_capability_t *capa)
{
	return report_nothing(capa, sizeof(*capa));
}

int odp_ml_capability(odp_ml_capability_t *capa)
{
	return report_nothing(capa, sizeof(*capa));
}

int odp_tm_egress_capabilities(odp_tm_capabilities_t *capabilities, const odp_tm_egress_t *egress)
{
	return report_nothing(capabilities, sizeof(*capabilities));
}

void odp_comp_session_param_init(odp_comp_session_param_t *param) { SET(param, 0); }

void odp_ml_config_init(odp_ml_config_t *config) { SET(config, .max_models_created = 1, .max_models_loaded = 1); }
void odp_ml_model_param_init(odp_ml_model_param_t *param) { SET(param, 0); }
void odp_ml_run_param_init(odp_ml_run_param_t *param) { SET(param, 0); }
void odp_ml_compl_pool_param_init(odp_ml_compl_pool_param_t *param) { SET(param, 0); }
void odp_ml_compl_param_init(odp_ml_compl_param_t *param) { SET(param, 0); }

void odp_tm_requirements_init(odp_tm_requirements_t *requirements) { SET(requirements, 0); }
void odp_tm_egress_init(odp_tm_egress_t *egress) { SET(egress, 0); }
void odp_tm_shaper_params_init(odp_tm_shaper_params_t *params) { SET(params, 0); }
void odp_tm_sched_params_init(odp_tm_sched_params_t *params) { SET(params, 0); }
void odp_tm_threshold_params_init(odp_tm_threshold_params_t *params) { SET(params, 0); }
void odp_tm_wred_params_init(odp_tm_wred_params_t *params) { SET(params, 0); }
void odp_tm_node_params_init(odp_tm_node_params_t *params) { SET(params, 0); }
void odp_tm_queue_params_init(odp_tm_queue_params_t *params) { SET(params, .ordered_enqueue = true); }
