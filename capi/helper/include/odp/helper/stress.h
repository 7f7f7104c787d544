/* Arithmetic that test programs use to keep a CPU busy. Roots and logarithms are rounded down. */
#pragma once

#include <stdint.h>

/* The square, or UINT32_MAX if that does not fit. */
static inline uint32_t odph_stress_pow2_u32(uint32_t value)
{
	return value > UINT16_MAX ? UINT32_MAX : value * value;
}

/* 0 for 0. */
static inline uint32_t odph_stress_log2_u32(uint32_t value)
{
	uint32_t exponent = 0;

	for (uint32_t step = 16; step; step /= 2)
		if (value >> (exponent + step))
			exponent += step;
	return exponent;
}

static inline uint32_t odph_stress_sqrt_u32(uint32_t value)
{
	uint32_t root = 0;

	for (uint32_t bit = 1u << 15; bit; bit /= 2)
		if ((root + bit) * (root + bit) <= value)
			root += bit;
	return root;
}

/* 0 for a negative number, and for what is not a number. */
static inline float odph_stress_sqrt_f32(float value)
{
	const float highest_bit = (float)(1ULL << 63);
	float root = 0;
	float bit = 1;

	while (bit < highest_bit && 4 * bit * bit <= value)
		bit *= 2;
	for (; bit >= 1; bit /= 2) {
		/* A double holds a float's square exactly. */
		double tried = (double)(root + bit);

		if (tried * tried <= (double)value)
			root += bit;
	}
	return root;
}
