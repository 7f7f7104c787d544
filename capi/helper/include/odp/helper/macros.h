/* Arithmetic that evaluates each argument once. */
#pragma once

#define ODPH_ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))

/* Each use has variables of its own, so uses nest, and hide none of the caller's. */
#define ODPRS_HELPER_JOIN(left, right) left##right
#define ODPRS_HELPER_VARIABLE(number) ODPRS_HELPER_JOIN(odprs_value_, number)
#define ODPRS_HELPER_APPLY_AS(formula, a, b, x, y) \
	__extension__({ \
		__typeof__(a) x = (a); \
		__typeof__(b) y = (b); \
		formula(x, y); \
	})
#define ODPRS_HELPER_APPLY(formula, a, b) \
	ODPRS_HELPER_APPLY_AS(formula, a, b, ODPRS_HELPER_VARIABLE(__COUNTER__), ODPRS_HELPER_VARIABLE(__COUNTER__))

#define ODPRS_HELPER_LESSER(x, y) (y < x ? y : x)
#define ODPRS_HELPER_GREATER(x, y) (y > x ? y : x)
#define ODPRS_HELPER_DISTANCE(x, y) (x < y ? y - x : x - y)
#define ODPRS_HELPER_CEILING(x, y) (x / y + (x % y != 0))
#define ODPRS_HELPER_MULTIPLE(x, y) (ODPRS_HELPER_CEILING(x, y) * y)

#define ODPH_MIN(a, b) ODPRS_HELPER_APPLY(ODPRS_HELPER_LESSER, a, b)
#define ODPH_MAX(a, b) ODPRS_HELPER_APPLY(ODPRS_HELPER_GREATER, a, b)
#define ODPH_ABS(value) ODPRS_HELPER_APPLY(ODPRS_HELPER_DISTANCE, value, 0)

/* These two are for integers that are not negative. */
#define ODPH_DIV_ROUNDUP(dividend, divisor) ODPRS_HELPER_APPLY(ODPRS_HELPER_CEILING, dividend, divisor)
#define ODPH_ROUNDUP_MULTIPLE(value, step) ODPRS_HELPER_APPLY(ODPRS_HELPER_MULTIPLE, value, step)
