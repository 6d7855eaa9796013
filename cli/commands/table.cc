// The table of all commands, in the order in which --help and the manual page list them. To add a
// command, write its file in this folder (rename.cc is a short example), and add its row here.
#include "cli/commands/table.h"

// Declares and calls the function with which a command's file ends, so that no header has to list
// those functions. The link fails if no file defines it.
#define VDISK_FACTORY(function)                 \
  [] {                                          \
    extern std::unique_ptr<Command> function(); \
    return function();                          \
  }

namespace vdisk::cli {
namespace {

CommandRow group(const char* name, const char* summary) { return {name, nullptr, summary}; }

}  // namespace

std::vector<CommandRow> command_table() {
  return {
      {"create", VDISK_FACTORY(create_command)},
      {"list", VDISK_FACTORY(list_command)},
      {"info", VDISK_FACTORY(info_command)},
      {"resize", VDISK_FACTORY(resize_command)},
      {"rename", VDISK_FACTORY(rename_command)},
      {"delete", VDISK_FACTORY(delete_command)},
      {"snapshot", VDISK_FACTORY(snapshot_command)},
      {"clone", VDISK_FACTORY(clone_command)},
      {"rollback", VDISK_FACTORY(rollback_command)},
      {"import", VDISK_FACTORY(import_command)},
      {"export", VDISK_FACTORY(export_command)},
      {"diff", VDISK_FACTORY(diff_command)},
      {"send", VDISK_FACTORY(send_command)},
      {"receive", VDISK_FACTORY(receive_command)},

      group("mirror", "Keep copies of disks in another store"),
      {"mirror run", VDISK_FACTORY(mirror_run_command)},
      {"mirror status", VDISK_FACTORY(mirror_status_command)},
      {"mirror promote", VDISK_FACTORY(mirror_promote_command)},
      {"mirror probe", VDISK_FACTORY(mirror_probe_command)},

      {"df", VDISK_FACTORY(df_command)},
      {"gc", VDISK_FACTORY(gc_command)},
      {"dedup", VDISK_FACTORY(dedup_command)},
      {"scrub", VDISK_FACTORY(scrub_command)},
      {"set", VDISK_FACTORY(set_command)},
      {"serve", VDISK_FACTORY(serve_command)},
      {"mount", VDISK_FACTORY(mount_command)},
      {"status", VDISK_FACTORY(status_command)},
      {"top", VDISK_FACTORY(top_command)},
      {"config", VDISK_FACTORY(config_command)},
      {"upgrade", VDISK_FACTORY(upgrade_command)},
      {"salvage", VDISK_FACTORY(salvage_command)},

      group("drive", "Manage the folders that hold the data"),
      {"drive add", VDISK_FACTORY(drive_add_command)},
      {"drive remove", VDISK_FACTORY(drive_remove_command)},

      group("cluster", "Make a cluster of stores, or join one"),
      {"cluster certs", VDISK_FACTORY(cluster_certs_command)},
      {"cluster init", VDISK_FACTORY(cluster_init_command)},
      {"cluster join", VDISK_FACTORY(cluster_join_command)},
      {"cluster restore", VDISK_FACTORY(cluster_restore_command)},

      group("node", "Manage a cluster's nodes"),
      {"node list", VDISK_FACTORY(node_list_command)},
      {"node drain", VDISK_FACTORY(node_drain_command)},
      {"node remove", VDISK_FACTORY(node_remove_command)},

      {"manual", VDISK_FACTORY(manual_command)},
      {"complete", VDISK_FACTORY(complete_command)},
  };
}

}  // namespace vdisk::cli

#undef VDISK_FACTORY
