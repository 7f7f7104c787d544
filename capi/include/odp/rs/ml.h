/* Machine learning, which is absent: the capability has no models. Quantization needs none, and works. */
#pragma once

#include <odp/rs/absent.h>

typedef struct odprs_ml_model *odp_ml_model_t;
typedef struct odprs_ml_compl *odp_ml_compl_t;
typedef uint32_t odp_ml_compl_mode_t;

#define ODP_ML_MODEL_INVALID ((odp_ml_model_t)0)
#define ODP_ML_COMPL_INVALID ((odp_ml_compl_t)0)
#define ODP_ML_MODEL_NAME_LEN 64
#define ODP_ML_MODEL_IO_NAME_LEN 64
#define ODP_ML_SHAPE_NAME_LEN 16
#define ODP_ML_EXTRA_STAT_NAME_LEN 64
#define ODP_ML_MAX_DIMS 8
#define ODP_ML_DIM_DYNAMIC 0
#define ODP_ML_COMPL_MODE_SYNC 0x1u
#define ODP_ML_COMPL_MODE_POLL 0x2u
#define ODP_ML_COMPL_MODE_EVENT 0x4u

typedef enum odp_ml_data_type_t {
	ODP_ML_DATA_TYPE_NONE,
	ODP_ML_DATA_TYPE_INT8,
	ODP_ML_DATA_TYPE_UINT8,
	ODP_ML_DATA_TYPE_INT16,
	ODP_ML_DATA_TYPE_UINT16,
	ODP_ML_DATA_TYPE_INT24,
	ODP_ML_DATA_TYPE_UINT24,
	ODP_ML_DATA_TYPE_INT32,
	ODP_ML_DATA_TYPE_UINT32,
	ODP_ML_DATA_TYPE_INT64,
	ODP_ML_DATA_TYPE_UINT64,
	ODP_ML_DATA_TYPE_FP16,
	ODP_ML_DATA_TYPE_BFP16,
	ODP_ML_DATA_TYPE_FP32,
	ODP_ML_DATA_TYPE_FP64,
} odp_ml_data_type_t;

typedef enum odp_ml_shape_type_t {
	ODP_ML_SHAPE_NONE,
	ODP_ML_SHAPE_STATIC,
	ODP_ML_SHAPE_BATCH,
} odp_ml_shape_type_t;

typedef struct odp_ml_compl_pool_capability_t {
	uint32_t max_pools, max_num, max_uarea_size;
	odp_bool_t uarea_persistence;
	uint32_t max_cache_size, min_cache_size;
} odp_ml_compl_pool_capability_t;

typedef struct odp_ml_capability_t {
	uint32_t max_models, max_models_loaded;
	uint64_t max_model_size;
	uint32_t max_compl_id, max_inputs, max_outputs, max_segs_per_input, max_segs_per_output,
		min_input_align, min_output_align;
	odp_bool_t packed_input_data, packed_output_data;
	struct {
		odp_ml_compl_mode_t compl_mode_mask;
		odp_bool_t compl_queue_plain, compl_queue_sched;
	} load, run;
	odp_ml_compl_pool_capability_t pool;
} odp_ml_capability_t;

typedef struct odp_ml_config_t {
	uint32_t max_models_created, max_models_loaded;
	uint64_t max_model_size;
	odp_ml_compl_mode_t load_mode_mask, run_mode_mask;
} odp_ml_config_t;

typedef struct odp_ml_shape_info_t {
	odp_ml_shape_type_t type;
	uint32_t num_dim, dim[ODP_ML_MAX_DIMS], dim_min[ODP_ML_MAX_DIMS], dim_max[ODP_ML_MAX_DIMS];
	char dim_name[ODP_ML_MAX_DIMS][ODP_ML_SHAPE_NAME_LEN];
} odp_ml_shape_info_t;

typedef struct odp_ml_quant_param_t {
	odp_ml_data_type_t type;
	float scale_fp32;
	int32_t zerop_i32;
} odp_ml_quant_param_t;

typedef struct odp_ml_quant_info_t {
	odp_ml_quant_param_t common;
} odp_ml_quant_info_t;

typedef struct odp_ml_input_info_t {
	char name[ODP_ML_MODEL_IO_NAME_LEN];
	odp_ml_data_type_t data_type;
	uint32_t data_type_size;
	odp_ml_shape_info_t shape;
	odp_ml_quant_info_t quant_info;
} odp_ml_input_info_t;

typedef struct odp_ml_output_info_t {
	char name[ODP_ML_MODEL_IO_NAME_LEN];
	odp_ml_data_type_t data_type;
	uint32_t data_type_size;
	odp_ml_shape_info_t shape;
	odp_ml_quant_info_t quant_info;
} odp_ml_output_info_t;

typedef struct odp_ml_model_info_t {
	char name[ODP_ML_MODEL_NAME_LEN];
	uint64_t model_version, interface_version;
	uint32_t index, num_inputs, num_outputs;
	union {
		struct {
			uint32_t input_quant_info : 1, output_quant_info : 1;
		};
		uint32_t all;
	} aux;
} odp_ml_model_info_t;

typedef struct odp_ml_data_format_t {
	odp_ml_data_type_t data_type;
	uint32_t data_type_size;
	odp_ml_shape_info_t shape;
} odp_ml_data_format_t;

typedef struct odp_ml_model_extra_param_t {
	char unused;
} odp_ml_model_extra_param_t;

typedef struct odp_ml_model_param_t {
	void *model;
	uint64_t size;
	uint32_t max_compl_id;
	odp_bool_t extra_stat_enable;
	struct {
		uint32_t num_inputs, num_outputs;
		const odp_ml_data_format_t *input_format, *output_format;
	} extra_info;
	const odp_ml_model_extra_param_t *extra_param;
} odp_ml_model_param_t;

typedef struct odp_ml_run_result_t {
	uint64_t error_code;
	void *user_ptr;
} odp_ml_run_result_t;

typedef struct odp_ml_load_result_t {
	uint64_t error_code;
	void *user_ptr;
} odp_ml_load_result_t;

typedef struct odp_ml_compl_param_t {
	odp_ml_compl_mode_t mode;
	odp_event_t event;
	odp_queue_t queue;
	uint32_t compl_id;
	void *user_ptr;
} odp_ml_compl_param_t;

typedef struct odp_ml_data_seg_t {
	void *addr;
	uint64_t size;
} odp_ml_data_seg_t;

typedef struct odp_ml_data_t {
	uint32_t num_input_seg, num_output_seg;
	odp_ml_data_seg_t *input_seg, *output_seg;
} odp_ml_data_t;

typedef struct odp_ml_run_param_t {
	uint32_t batch_size;
	odp_ml_run_result_t *result;
} odp_ml_run_param_t;

typedef struct odp_ml_extra_stat_info_t {
	char name[ODP_ML_EXTRA_STAT_NAME_LEN];
} odp_ml_extra_stat_info_t;

static inline uint64_t odp_ml_model_to_u64(odp_ml_model_t model) { return (uintptr_t)model; }
static inline uint64_t odp_ml_compl_to_u64(odp_ml_compl_t completion) { return (uintptr_t)completion; }
static inline odp_ml_compl_t odp_ml_compl_from_event(odp_event_t event) { return (odp_ml_compl_t)event; }
static inline odp_event_t odp_ml_compl_to_event(odp_ml_compl_t completion) { return (odp_event_t)completion; }

int odp_ml_capability(odp_ml_capability_t *capa);
void odp_ml_config_init(odp_ml_config_t *config);
void odp_ml_model_param_init(odp_ml_model_param_t *param);
void odp_ml_run_param_init(odp_ml_run_param_t *param);
void odp_ml_compl_pool_param_init(odp_ml_compl_pool_param_t *param);
void odp_ml_compl_param_init(odp_ml_compl_param_t *param);

void odp_ml_fp32_to_uint8(uint8_t *to, const float *from, uint32_t num, float scale, uint8_t zerop);
void odp_ml_fp32_from_uint8(float *to, const uint8_t *from, uint32_t num, float scale, uint8_t zerop);
void odp_ml_fp32_to_int8(int8_t *to, const float *from, uint32_t num, float scale, int8_t zerop);
void odp_ml_fp32_from_int8(float *to, const int8_t *from, uint32_t num, float scale, int8_t zerop);
void odp_ml_fp32_to_uint16(uint16_t *to, const float *from, uint32_t num, float scale, uint16_t zerop);
void odp_ml_fp32_from_uint16(float *to, const uint16_t *from, uint32_t num, float scale, uint16_t zerop);
void odp_ml_fp32_to_int16(int16_t *to, const float *from, uint32_t num, float scale, int16_t zerop);
void odp_ml_fp32_from_int16(float *to, const int16_t *from, uint32_t num, float scale, int16_t zerop);
void odp_ml_fp32_to_fp16(uint16_t *to, const float *from, uint32_t num);
void odp_ml_fp32_from_fp16(float *to, const uint16_t *from, uint32_t num);

ODPRS_ABSENT(-1, int, odp_ml_config, (const odp_ml_config_t *config));
ODPRS_ABSENT(ODP_ML_MODEL_INVALID, odp_ml_model_t, odp_ml_model_create,
	(const char *name, const odp_ml_model_param_t *param));
ODPRS_ABSENT(-1, int, odp_ml_model_destroy, (odp_ml_model_t model));
ODPRS_ABSENT(ODP_ML_MODEL_INVALID, odp_ml_model_t, odp_ml_model_lookup, (const char *name));
ODPRS_ABSENT(-1, int, odp_ml_model_load, (odp_ml_model_t model, odp_ml_load_result_t *result));
ODPRS_ABSENT(-1, int, odp_ml_model_load_start,
	(odp_ml_model_t model, const odp_ml_compl_param_t *compl_param));
ODPRS_ABSENT(-1, int, odp_ml_model_load_status,
	(odp_ml_model_t model, uint32_t compl_id, odp_ml_load_result_t *result));
ODPRS_ABSENT(-1, int, odp_ml_model_unload, (odp_ml_model_t model, odp_ml_load_result_t *result));
ODPRS_ABSENT(-1, int, odp_ml_model_unload_start,
	(odp_ml_model_t model, const odp_ml_compl_param_t *compl_param));
ODPRS_ABSENT(-1, int, odp_ml_model_unload_status,
	(odp_ml_model_t model, uint32_t compl_id, odp_ml_load_result_t *result));
ODPRS_ABSENT(-1, int, odp_ml_run,
	(odp_ml_model_t model, const odp_ml_data_t *data, const odp_ml_run_param_t *param));
ODPRS_ABSENT(-1, int, odp_ml_run_multi,
	(odp_ml_model_t model, const odp_ml_data_t data[], const odp_ml_run_param_t param[], int num));
ODPRS_ABSENT(-1, int, odp_ml_run_start,
	(odp_ml_model_t model, const odp_ml_data_t *data, const odp_ml_compl_param_t *compl_param,
	 const odp_ml_run_param_t *run_param));
ODPRS_ABSENT(-1, int, odp_ml_run_start_multi,
	(odp_ml_model_t model, const odp_ml_data_t data[], const odp_ml_compl_param_t compl_param[],
	 const odp_ml_run_param_t run_param[], int num));
ODPRS_ABSENT(-1, int, odp_ml_run_status,
	(odp_ml_model_t model, uint32_t compl_id, odp_ml_run_result_t *result));
ODPRS_ABSENT(ODP_POOL_INVALID, odp_pool_t, odp_ml_compl_pool_create,
	(const char *name, const odp_ml_compl_pool_param_t *param));
ODPRS_ABSENT(ODP_ML_COMPL_INVALID, odp_ml_compl_t, odp_ml_compl_alloc, (odp_pool_t pool));
ODPRS_ABSENT(/* none */, void, odp_ml_compl_free, (odp_ml_compl_t ml_compl));
ODPRS_ABSENT(-1, int, odp_ml_compl_run_result, (odp_ml_compl_t ml_compl, odp_ml_run_result_t *result));
ODPRS_ABSENT(-1, int, odp_ml_compl_load_result, (odp_ml_compl_t ml_compl, odp_ml_load_result_t *result));
ODPRS_ABSENT(NULL, void *, odp_ml_compl_user_area, (odp_ml_compl_t ml_compl));
ODPRS_ABSENT(-1, int, odp_ml_model_info, (odp_ml_model_t model, odp_ml_model_info_t *info));
ODPRS_ABSENT(0, uint32_t, odp_ml_model_input_info,
	(odp_ml_model_t model, odp_ml_input_info_t info[], uint32_t num));
ODPRS_ABSENT(0, uint32_t, odp_ml_model_output_info,
	(odp_ml_model_t model, odp_ml_output_info_t info[], uint32_t num));
ODPRS_ABSENT(/* none */, void, odp_ml_model_print, (odp_ml_model_t model));
ODPRS_ABSENT(/* none */, void, odp_ml_print, (void));
ODPRS_ABSENT(-1, int, odp_ml_model_extra_stat_info,
	(odp_ml_model_t model, odp_ml_extra_stat_info_t info[], int num));
ODPRS_ABSENT(-1, int, odp_ml_model_extra_stats, (odp_ml_model_t model, uint64_t stats[], int num));
