/* Addresses from text. */
#include <ctype.h>

#include <odp/helper/eth.h>
#include <odp/helper/ip.h>

/* The digit's value, or 16 for any other character. */
static unsigned digit_value(unsigned char digit)
{
	if (isdigit(digit))
		return digit - '0';
	return isxdigit(digit) ? tolower(digit) - 'a' + 10 : 16;
}

/* Other text may follow the address, unless it reads as more of the last number or as a further one. */
static bool parse_bytes(const char *text, unsigned base, char separator, uint8_t *bytes, int count)
{
	if (!text)
		return false;
	for (int i = 0; i < count; i++) {
		unsigned value = 0;

		if (i > 0 && *text++ != separator)
			return false;
		if (digit_value(*text) >= base)
			return false;
		while (digit_value(*text) < base) {
			value = value * base + digit_value(*text++);
			if (value > UINT8_MAX)
				return false;
		}
		bytes[i] = value;
	}
	if (*text == separator)
		return digit_value(text[1]) >= base;
	return !isalnum((unsigned char)*text);
}

int odph_eth_addr_parse(odph_ethaddr_t *mac, const char *str)
{
	odph_ethaddr_t parsed;

	if (!parse_bytes(str, 16, ':', parsed.addr, ODPH_ETHADDR_LEN))
		return -1;
	*mac = parsed;
	return 0;
}

int odph_ipv4_addr_parse(uint32_t *ip_addr, const char *str)
{
	odp_u32be_t parsed;

	if (!parse_bytes(str, 10, '.', (uint8_t *)&parsed, ODPH_IPV4ADDR_LEN))
		return -1;
	*ip_addr = odp_be_to_cpu_32(parsed);
	return 0;
}
