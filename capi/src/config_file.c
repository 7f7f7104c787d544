/* Parses ODP_CONFIG_FILE's text with libconfig, for config/file.rs. It is C so that only the installed
 * library needs libconfig, whose structures differ between its releases. */
#include <stddef.h>
#include <stdint.h>

#include <libconfig.h>

/* Both are repeated in config/file.rs. */
enum { NODE_ERROR, NODE_GROUP, NODE_LIST, NODE_END, NODE_NUMBER, NODE_BOOL, NODE_TEXT, NODE_OTHER };

typedef struct {
	int kind, line;
	/* Each may be null. The file is named only if it is an included one. */
	const char *file, *name, *text;
	int64_t number;
} node_t;

typedef void visit_t(void *context, const node_t *node);

static node_t describe(const config_setting_t *setting)
{
	node_t node = {
		.kind = NODE_OTHER,
		.line = (int)config_setting_source_line(setting),
		.file = config_setting_source_file(setting),
		.name = config_setting_name(setting),
	};

	switch (config_setting_type(setting)) {
	case CONFIG_TYPE_GROUP:
		node.kind = NODE_GROUP;
		break;
	case CONFIG_TYPE_ARRAY:
	case CONFIG_TYPE_LIST:
		node.kind = NODE_LIST;
		break;
	case CONFIG_TYPE_INT:
	case CONFIG_TYPE_INT64:
		node.kind = NODE_NUMBER;
		node.number = config_setting_get_int64(setting);
		break;
	case CONFIG_TYPE_BOOL:
		node.kind = NODE_BOOL;
		node.number = config_setting_get_bool(setting);
		break;
	case CONFIG_TYPE_STRING:
		node.kind = NODE_TEXT;
		node.text = config_setting_get_string(setting);
		break;
	}
	return node;
}

static void visit_members(const config_setting_t *parent, visit_t *visit, void *context)
{
	for (int i = 0; i < config_setting_length(parent); i++) {
		const config_setting_t *setting = config_setting_get_elem(parent, (unsigned int)i);
		node_t node = describe(setting);

		visit(context, &node);
		if (node.kind == NODE_GROUP || node.kind == NODE_LIST) {
			visit_members(setting, visit, context);
			visit(context, &(node_t){ .kind = NODE_END });
		}
	}
}

/* Visits the settings in order, with an end after each group's or list's members; or else one error. */
__attribute__((visibility("hidden"))) void odprs_parse_config(const char *text, visit_t *visit, void *context)
{
	config_t config;

	config_init(&config);
	if (config_read_string(&config, text)) {
		visit_members(config_root_setting(&config), visit, context);
	} else {
		node_t error = {
			.kind = NODE_ERROR,
			.line = config_error_line(&config),
			.file = config_error_file(&config),
			.text = config_error_text(&config),
		};

		visit(context, &error);
	}
	config_destroy(&config);
}
