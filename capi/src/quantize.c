/* Quantization for machine learning: 32-bit floats to and from narrower numbers. */
#include <math.h>

#include <odp_api.h>

/* A value goes to the nearest step, the even one in a tie, and saturates. NaN gives the lowest. */
#define INTEGERS(name, lowest, highest) \
	void odp_ml_fp32_to_##name(name##_t *to, const float *from, uint32_t num, float scale, name##_t zerop) \
	{ \
		for (uint32_t i = 0; i < num; i++) { \
			float step = nearbyintf(from[i] / scale) + zerop; \
			to[i] = (name##_t)fminf(fmaxf(step, lowest), highest); \
		} \
	} \
	void odp_ml_fp32_from_##name(float *to, const name##_t *from, uint32_t num, float scale, name##_t zerop) \
	{ \
		for (uint32_t i = 0; i < num; i++) \
			to[i] = (float)(from[i] - zerop) * scale; \
	}

INTEGERS(uint8, 0, UINT8_MAX)
INTEGERS(int8, INT8_MIN, INT8_MAX)
INTEGERS(uint16, 0, UINT16_MAX)
INTEGERS(int16, INT16_MIN, INT16_MAX)

/* IEEE 754's binary16. A normal number is (1024 + fraction) * 2^(exponent - 25). */
#define HALF_SIGN 0x8000
#define HALF_INFINITY 0x7c00
#define HALF_NAN 0x7e00
#define HALF_FRACTION_BITS 10
#define HALF_IMPLIED_ONE (1 << HALF_FRACTION_BITS)
#define HALF_SHIFT 25
#define HALF_LOWEST_NORMAL 0x1p-14f

static uint16_t magnitude_to_half(float magnitude)
{
	if (isnan(magnitude))
		return HALF_NAN;
	if (magnitude >= 0x1p16f)
		return HALF_INFINITY;

	/* Subnormal numbers have the steps of exponent 1. */
	int exponent = ilogbf(fmaxf(magnitude, HALF_LOWEST_NORMAL)) + HALF_SHIFT - HALF_FRACTION_BITS;
	int steps = (int)nearbyintf(ldexpf(magnitude, HALF_SHIFT - exponent));

	/* Rounding up may carry into the exponent, as far as infinity. */
	return (uint16_t)((exponent << HALF_FRACTION_BITS) + steps - HALF_IMPLIED_ONE);
}

static float magnitude_from_half(int half)
{
	int exponent = half >> HALF_FRACTION_BITS;
	int fraction = half % HALF_IMPLIED_ONE;

	if (half >= HALF_INFINITY)
		return fraction ? NAN : INFINITY;
	if (exponent == 0)
		return ldexpf((float)fraction, 1 - HALF_SHIFT);
	return ldexpf((float)(HALF_IMPLIED_ONE + fraction), exponent - HALF_SHIFT);
}

void odp_ml_fp32_to_fp16(uint16_t *to, const float *from, uint32_t num)
{
	for (uint32_t i = 0; i < num; i++)
		to[i] = (signbit(from[i]) ? HALF_SIGN : 0) | magnitude_to_half(fabsf(from[i]));
}

void odp_ml_fp32_from_fp16(float *to, const uint16_t *from, uint32_t num)
{
	for (uint32_t i = 0; i < num; i++) {
		float magnitude = magnitude_from_half(from[i] & ~HALF_SIGN);

		to[i] = from[i] & HALF_SIGN ? -magnitude : magnitude;
	}
}
