/* The types of init, threads, masks, shared memory, locks and system information. */
#pragma once

#define ODP_THREAD_COUNT_MAX 128
#define ODP_CPUMASK_SIZE 1024
#define ODP_CPUMASK_STR_SIZE (ODP_CPUMASK_SIZE / 4 + 3)
#define ODP_THRMASK_STR_SIZE ODP_CPUMASK_STR_SIZE

typedef enum odp_thread_type_t {
	ODP_THREAD_WORKER,
	ODP_THREAD_CONTROL,
} odp_thread_type_t;

typedef struct odp_cpumask_t {
	uint64_t words[ODP_CPUMASK_SIZE / 64];
} odp_cpumask_t;

typedef struct odp_thrmask_t {
	odp_cpumask_t m;
} odp_thrmask_t;

#define ODP_TERM_FROM_SIGH ((uint64_t)1)
#define ODP_TERM_LAST_FLAG ODP_TERM_FROM_SIGH

typedef uint64_t odp_instance_t;

/* A pointer to this is really one to a C string of EAL options. */
typedef struct odp_platform_init_t {
	char options;
} odp_platform_init_t;

typedef enum odp_log_level_t {
	ODP_LOG_DBG,
	ODP_LOG_WARN,
	ODP_LOG_ERR,
	ODP_LOG_UNIMPLEMENTED,
	ODP_LOG_ABORT,
	ODP_LOG_PRINT,
} odp_log_level_t;

typedef int (*odp_log_func_t)(odp_log_level_t level, const char *fmt, ...) ODP_PRINTF_FORMAT(2, 3);
typedef void (*odp_abort_func_t)(void) ODP_NORETURN;

/* The library's own are weak, so a program may define these. */
int odp_override_log(odp_log_level_t level, const char *fmt, ...) ODP_PRINTF_FORMAT(2, 3);
void odp_override_abort(void) ODP_NORETURN;

typedef enum odp_mem_model_t {
	ODP_MEM_MODEL_THREAD,
	ODP_MEM_MODEL_PROCESS,
} odp_mem_model_t;

typedef struct odp_init_t {
	int num_worker, num_control;
	const odp_cpumask_t *worker_cpus, *control_cpus;
	odp_log_func_t log_fn;
	odp_abort_func_t abort_fn;
	odp_feature_t not_used;
	odp_mem_model_t mem_model;
	struct {
		uint64_t max_memory;
	} shm;
} odp_init_t;

#define ODP_SHM_NAME_LEN 64
#define ODP_SHM_PROC 0x2
#define ODP_SHM_SINGLE_VA 0x4
#define ODP_SHM_EXPORT 0x8
#define ODP_SHM_HP 0x10
#define ODP_SHM_HW_ACCESS 0x20
#define ODP_SHM_NO_HP 0x40
#define ODP_SHM_IOVA_INVALID UINT64_MAX
#define ODP_SHM_PA_INVALID UINT64_MAX

typedef struct odp_shm_info_t {
	const char *name;
	void *addr;
	uint64_t size, page_size;
	uint32_t flags, num_seg;
} odp_shm_info_t;

typedef struct odp_shm_segment_info_t {
	uintptr_t addr;
	uint64_t iova, pa, len;
} odp_shm_segment_info_t;

typedef struct odp_shm_capability_t {
	uint32_t max_blocks;
	uint64_t max_size, max_align;
	uint32_t flags;
} odp_shm_capability_t;

/* Room for the platform's locks. All zeros is an open one. */
typedef struct odp_spinlock_t {
	uint8_t state;
} odp_spinlock_t;

typedef struct odp_ticketlock_t {
	uint32_t state[2];
} odp_ticketlock_t;

typedef struct odp_rwlock_t {
	uint64_t state;
} odp_rwlock_t;

typedef struct odp_barrier_t {
	uint64_t state[3];
} odp_barrier_t;

typedef struct odp_spinlock_recursive_t {
	uint32_t state[3];
} odp_spinlock_recursive_t;

typedef struct odp_rwlock_recursive_t {
	uint64_t state[2 + ODP_THREAD_COUNT_MAX / 4];
} odp_rwlock_recursive_t;

typedef enum odp_random_kind_t {
	ODP_RANDOM_BASIC,
	ODP_RANDOM_CRYPTO,
	ODP_RANDOM_TRUE,
} odp_random_kind_t;

typedef struct odp_hash_crc_param_t {
	uint32_t width;
	uint64_t poly;
	odp_bool_t reflect_in, reflect_out;
	uint64_t xor_out;
} odp_hash_crc_param_t;

#define ODP_SYSTEM_MEMBLOCK_NAME_LEN 64

typedef enum odp_cpu_arch_t {
	ODP_CPU_ARCH_UNKNOWN,
	ODP_CPU_ARCH_ARM,
	ODP_CPU_ARCH_MIPS,
	ODP_CPU_ARCH_PPC,
	ODP_CPU_ARCH_RISCV,
	ODP_CPU_ARCH_X86,
} odp_cpu_arch_t;

typedef enum odp_cpu_arch_arm_t {
	ODP_CPU_ARCH_ARM_UNKNOWN,
	ODP_CPU_ARCH_ARMV6,
	ODP_CPU_ARCH_ARMV7,
	ODP_CPU_ARCH_ARMV8_0,
	ODP_CPU_ARCH_ARMV8_1,
	ODP_CPU_ARCH_ARMV8_2,
	ODP_CPU_ARCH_ARMV8_3,
	ODP_CPU_ARCH_ARMV8_4,
	ODP_CPU_ARCH_ARMV8_5,
	ODP_CPU_ARCH_ARMV8_6,
	ODP_CPU_ARCH_ARMV8_7,
	ODP_CPU_ARCH_ARMV8_8,
	ODP_CPU_ARCH_ARMV8_9,
	ODP_CPU_ARCH_ARMV9_0,
	ODP_CPU_ARCH_ARMV9_1,
	ODP_CPU_ARCH_ARMV9_2,
	ODP_CPU_ARCH_ARMV9_3,
} odp_cpu_arch_arm_t;

typedef enum odp_cpu_arch_mips_t {
	ODP_CPU_ARCH_MIPS_UNKNOWN,
} odp_cpu_arch_mips_t;

typedef enum odp_cpu_arch_ppc_t {
	ODP_CPU_ARCH_PPC_UNKNOWN,
} odp_cpu_arch_ppc_t;

typedef enum odp_cpu_arch_riscv_t {
	ODP_CPU_ARCH_RISCV_UNKNOWN,
} odp_cpu_arch_riscv_t;

typedef enum odp_cpu_arch_x86_t {
	ODP_CPU_ARCH_X86_UNKNOWN,
	ODP_CPU_ARCH_X86_I686,
	ODP_CPU_ARCH_X86_64,
} odp_cpu_arch_x86_t;

typedef union odp_cpu_arch_isa_t {
	odp_cpu_arch_arm_t arm;
	odp_cpu_arch_mips_t mips;
	odp_cpu_arch_ppc_t ppc;
	odp_cpu_arch_riscv_t riscv;
	odp_cpu_arch_x86_t x86;
} odp_cpu_arch_isa_t;

typedef struct odp_system_info_t {
	odp_cpu_arch_t cpu_arch;
	odp_cpu_arch_isa_t cpu_isa_sw, cpu_isa_hw;
} odp_system_info_t;

typedef struct odp_system_meminfo_t {
	uint64_t total_mapped, total_used, total_overhead;
} odp_system_meminfo_t;

typedef struct odp_system_memblock_t {
	char name[ODP_SYSTEM_MEMBLOCK_NAME_LEN];
	uintptr_t addr;
	uint64_t used, overhead, page_size;
} odp_system_memblock_t;
