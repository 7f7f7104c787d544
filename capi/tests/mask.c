/* A mask's members, at the edges of its words. */
#include <odp_api.h>

#include "check.h"

static void a_mask_has_its_one_member_and_no_other(int member)
{
	odp_cpumask_t mask;

	odp_cpumask_zero(&mask);
	odp_cpumask_set(&mask, member);
	CHECK(odp_cpumask_count(&mask) == 1);
	CHECK(odp_cpumask_first(&mask) == member);
	for (int other = -1; other <= ODP_CPUMASK_SIZE; other++)
		CHECK(!!odp_cpumask_isset(&mask, other) == (other == member));
}

int main(void)
{
	for (int start = 0; start < ODP_CPUMASK_SIZE; start += 64) {
		a_mask_has_its_one_member_and_no_other(start);
		a_mask_has_its_one_member_and_no_other(start + 63);
	}
	puts("passed");
	return 0;
}
