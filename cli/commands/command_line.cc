#include "cli/commands/command_line.h"

#include <CLI/CLI.hpp>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/commands/locations.h"
#include "cli/commands/usage.h"
#include "node/store/tunables.h"

namespace vdisk::cli {
namespace {

constexpr const char* kNames =
    "A name is 1 to 128 of A-Z a-z 0-9 . _ - and starts with a letter or digit.\n"
    "DISK@SNAP is a snapshot, which is always read-only.";
constexpr const char* kSizes =
    "A size is bytes (512), or has a unit: K M G T P and KiB MiB GiB TiB PiB are powers of\n"
    "1024 (10g, 1.5T, 10GiB); KB MB GB TB PB are powers of 1000 (10 GB). At most 16 PiB.";

constexpr const char* kTimes = "A time is seconds (90), or has a unit: 30s, 5m, 1h, 1d, 2w.";

constexpr const char* kImports =
    "The image may be inside tar, OVA, zip or 7z, and compressed with gzip, xz, zstd, bzip2, lz4,\n"
    "lzma or lzip. What cannot be read in order is first copied to $TMPDIR, or /var/tmp.";

Usage usage_of(const CLI::App& app) {
  Usage usage{app.get_name(), app.get_description(), {}, {}, {}};
  for (const CLI::Option* option : app.get_options()) {
    if (option == app.get_help_ptr()) continue;
    (option->get_positional() ? usage.operands : usage.options)
        .push_back(
            {option->get_name(), option->get_expected_max() > 0 ? option->get_type_name() : "",
             option->get_description(), option->get_required(), option->get_expected_max() > 1});
  }
  for (const CLI::App* command : app.get_subcommands({})) {
    if (!command->get_group().empty()) usage.commands.push_back(usage_of(*command));
  }
  return usage;
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", "vdisk " VDISK_VERSION);
    app_.add_option("--store", given_.store,
                    "The store; else $VDISK_STORE, else the config file's, else "
                    "$XDG_DATA_HOME/vdisk or ~/.local/share/vdisk (root: /var/lib/vdisk)")
        ->type_name("DIR");
    app_.add_option("--config", given_.config,
                    "The node's settings; else $VDISK_CONFIG, else, unless a store is given, "
                    "~/.config/vdisk/vdisk.toml (root: /etc/vdisk/vdisk.toml)")
        ->type_name("FILE");
    app_.require_subcommand(0, 1)->fallthrough();
    app_.footer(fmt::format("{}\n{}", kNames, kSizes));
    add_disk_commands();
    add_snapshot_commands();
    add_transfer_commands();
    add_backup_commands();
    add_mirror_commands();
    add_space_commands();
    add_serve_command();
    add_store_commands();
    add_cluster_commands();
    add_node_commands();
    add(app_, "manual", manual, "For the build").group("");
    add(app_, "complete", complete, "For the shells").group("")->add_option("WORD", given_.refs);
  }

  Usage usage() const { return usage_of(app_); }

  Result<Invocation> parse(int argc, const char* const* argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::CallForVersion& version) {
      return Invocation{nullptr, {}, fmt::format("{}\n", version.what())};
    } catch (const CLI::Success&) {
      return Invocation{nullptr, {}, app_.help()};
    } catch (const CLI::Error& error) {
      return wrong_call(one_line(error.what()).substr(0, 400));
    }
    if (command_ == nullptr) return wrong_call("a command is required");
    if (app_.count("--store") > 0 && given_.store.empty())
      return wrong_call("the store's path is empty");
    if (app_.count("--config") > 0 && given_.config.empty())
      return wrong_call("the config file's path is empty");
    const bool guards_tcp = command_ == serve && (given_.insecure || !given_.tls_psk.empty() ||
                                                  !given_.tls_certificates.empty());
    if (command_ != manual) VDISK_TRY(locate_store(given_));
    if (guards_tcp && given_.listen.empty())
      return wrong_call("--insecure and the TLS options need --listen, or the config file's");
    return Invocation{command_, given_, {}};
  }

 private:
  Failure wrong_call(std::string_view what) const {
    std::string called = "vdisk";
    for (const CLI::App* at = &app_; !at->get_subcommands().empty();) {
      at = at->get_subcommands().front();
      called += " " + at->get_name();
    }
    return fail(Code::kInvalid, "{}; see '{} --help'", what, called);
  }

  CLI::App& add(CLI::App& parent, const char* name, Command command, const char* description,
                const char* footer = "") {
    return *parent.add_subcommand(name, description)->footer(footer)->callback([this, command] {
      command_ = command;
    });
  }

  template <typename Value>
  static void operand(CLI::App& command, const char* name, Value& value, const char* description) {
    command.add_option(name, value, description)->required()->type_name("");
  }

  static CLI::Option* option(CLI::App& command, const char* name, const char* type,
                             std::string& value, const char* description) {
    return command.add_option(name, value, description)->type_name(type);
  }

  void json_flag(CLI::App& command) { command.add_flag("--json", given_.json, "Print JSON"); }

  void add_disk_commands() {
    auto& creating = add(app_, "create", create, "Make an empty, thin disk", kSizes);
    operand(creating, "DISK", given_.name, "Its name");
    operand(creating, "SIZE", given_.size, "Its size");

    json_flag(add(app_, "list", list, "List the disks"));

    auto& describing = add(app_, "info", info, "Describe a disk and its snapshots, or a snapshot");
    operand(describing, "DISK[@SNAP]", given_.ref, "What to describe");
    json_flag(describing);

    auto& resizing = add(app_, "resize", resize, "Change a disk's size", kSizes);
    operand(resizing, "DISK", given_.ref, "The disk, which may be attached");
    operand(resizing, "SIZE", given_.size, "The new size, or +SIZE to grow by that much");
    resizing.add_flag("--shrink", given_.shrink, "Allow a smaller size, discarding the rest");

    auto& renaming = add(app_, "rename", rename, "Rename a disk, with its snapshots", kNames);
    operand(renaming, "OLD", given_.ref, "The disk");
    operand(renaming, "NEW", given_.name, "Its new name");

    auto& deleting = add(app_, "delete", remove, "Delete a disk or snapshot; clones are unharmed");
    operand(deleting, "DISK[@SNAP]", given_.ref, "What to delete; it must not be attached");
    deleting.add_flag("--with-snapshots", given_.with_snapshots, "Delete the disk's snapshots too");
  }

  void add_snapshot_commands() {
    auto& taking = add(app_, "snapshot", snapshot, "Take snapshots, all at one instant", kNames);
    operand(taking, "DISK@SNAP", given_.refs, "Up to 256; all are taken or none");

    auto& cloning = add(app_, "clone", clone, "Make a writable copy that shares its data", kNames);
    operand(cloning, "DISK[@SNAP]", given_.ref, "What to copy");
    operand(cloning, "NEW", given_.name, "The new disk's name");
    cloning.add_flag("--salvage", given_.salvage,
                     "Copy a disk that does not open, without its latest writes");

    auto& rolling =
        add(app_, "rollback", rollback, "Return a disk to a snapshot, keeping all snapshots");
    operand(rolling, "DISK@SNAP", given_.ref, "The snapshot; the disk must not be attached");
  }

  void add_transfer_commands() {
    auto& importing = add(app_, "import", import_image, "Make a disk from an image", kImports);
    operand(importing, "SOURCE", given_.path,
            "A file, block device, http(s) URL or NBD URI, or - for stdin");
    operand(importing, "DISK", given_.name, "The new disk's name");
    importing
        .add_option("--format", given_.format,
                    "raw, qcow2, qcow, qed, vmdk, vhdx, vhd, vdi, parallels, dmg, bochs or cloop; "
                    "else told by content. raw copies the "
                    "bytes, whatever they hold")
        ->type_name("F");
    option(importing, "--member", "NAME", given_.member,
           "The disk to take from a tar, OVA, zip or 7z archive that holds several")
        ->check([](const std::string& value) { return value.empty() ? "it is empty" : ""; });
    option(importing, "--timeout", "TIME", given_.timeout,
           "Give up on a download that stands still; default 1m");
    importing.add_flag("--allow-backing", given_.allow_backing,
                       "Also read the backing or data files that the image names");

    auto& exporting = add(app_, "export", export_image, "Write out a disk or snapshot as an image");
    operand(exporting, "DISK[@SNAP]", given_.ref, "What to write; a disk as of one instant");
    operand(exporting, "TARGET", given_.path, "A file, block device or NBD URI, or - for stdout");
    exporting
        .add_option("--format", given_.format, "raw (the default), qcow2, vmdk, vhdx, vhd or vdi")
        ->type_name("F");
    exporting.add_flag("--force", given_.force, "Overwrite the target");
  }

  void add_backup_commands() {
    auto& comparing = add(app_, "diff", diff, "List the ranges that have changed since a snapshot");
    operand(comparing, "DISK@SNAP", given_.since, "The earlier state");
    operand(comparing, "DISK[@SNAP]", given_.ref, "The later one; a disk as of one instant");
    json_flag(comparing);

    auto& sending =
        add(app_, "send", send, "Write a snapshot, or what changed up to it, to stdout");
    operand(sending, "DISK@SNAP", given_.ref, "What to send");
    option(sending, "--since", "DISK@OLD", given_.since,
           "Only the changes since this one, which the receiver has")
        ->check([](const std::string& value) { return value.empty() ? "it is empty" : ""; });

    auto& receiving =
        add(app_, "receive", receive, "Make or update a disk from 'vdisk send' on stdin");
    operand(receiving, "DISK", given_.name, "New, or unchanged since the stream's base");
    receiving.add_flag("--mirror", given_.mirror.is_copy,
                       "As a mirror's read-only copy; 'vdisk mirror' gives it");
  }

  void add_mirror_commands() {
    MirrorArguments& given = given_.mirror;
    auto& mirror = *app_.add_subcommand("mirror", "Keep copies of disks in another store");
    mirror.require_subcommand(0, 1)->footer("");
    auto& running = add(mirror, "run", run_mirror,
                        "Update the copies at an interval, in the foreground", kTimes);
    running
        .add_option("DISK", given.disks, "What to mirror; without any, the config file's mirrors")
        ->type_name("");
    auto* to = option(running, "--to", "COMMAND", given.command,
                      "Runs vdisk on the other store, like 'ssh HOST vdisk'");
    option(running, "--name", "NAME", given.name,
           "Tells apart a disk's mirrors; each target needs its own")
        ->needs(to);
    option(running, "--every", "TIME", given.every, "The interval; default 1m")->needs(to);
    running.add_flag("--once", given.once, "Update them now, and end");

    json_flag(add(mirror, "status", mirror_status, "Say how far each copy lags, at either side"));

    auto& promoting = add(mirror, "promote", promote, "Make this store's copy the disk", kTimes);
    operand(promoting, "DISK", given_.name, "The copy");
    auto* from = option(promoting, "--from", "COMMAND", given.command,
                        "Runs vdisk on the source, which becomes the copy; nothing is lost");
    promoting.add_flag("--force", given_.force, "Without the source; its latest changes are lost")
        ->excludes(from);
    for (const auto& [command, remote] : {std::pair(&running, to), std::pair(&promoting, from)}) {
      option(*command, "--timeout", "TIME", given.timeout,
             "Give up on a command that stands still; default 5m")
          ->needs(remote);
    }

    auto& probing = add(mirror, "probe", probe, "Describe disks to a mirror's other side, as JSON");
    operand(probing, "DISK", given_.refs, "Those that are absent are left out");
    json_flag(probing);
  }

  void add_space_commands() {
    auto& measuring = add(app_, "df", df, "Say where the store's space goes");
    measuring
        .add_option("DISK[@SNAP]", given_.ref,
                    "Also say what deleting it would free; a disk counts with its snapshots")
        ->type_name("");
    json_flag(measuring);

    json_flag(add(app_, "gc", gc, "Defragment, compress and give back unused space, now"));
    json_flag(add(app_, "dedup", dedup, "Store equal blocks once, and then gc, now"));
    json_flag(add(app_, "scrub", scrub, "Check all data and maps, now; exit 1 if there is damage"));

    auto& setting = add(app_, "set", set, "Change a disk's settings");
    operand(setting, "DISK", given_.ref, "The disk");
    operand(setting, "KEY=VALUE", given_.settings,
            "iops=N|off, bandwidth=SIZE|off (a second), compression=on|off, dedup=on|off, "
            "readonly=on|off, schedule=TIME:KEEP,...|off (snapshots, like 1h:24,1d:7)");
  }

  void add_serve_command() {
    auto& serving = add(app_, "serve", serve, "Serve all disks and snapshots at STORE/nbd.sock");
    option(serving, "--listen", "HOST:PORT", given_.listen, "Serve over TCP too");
    auto* certificates = serving.add_option("--tls-certificates", given_.tls_certificates,
                                            "Holds ca-cert.pem, server-cert.pem and server-key.pem;"
                                            " TCP clients need a certificate from that CA");
    certificates->type_name("DIR");
    auto* keys = serving.add_option("--tls-psk", given_.tls_psk, "TCP clients need a key from it");
    keys->type_name("FILE")->excludes(certificates);
    serving.add_flag("--insecure", given_.insecure, "Let anyone on the network read and write")
        ->excludes(certificates, keys);
    for (const node::Tunable& tunable : node::tunables()) {
      serving
          .add_option_function<std::string>(
              std::string("--") + tunable.name,
              [this, name = tunable.name](const std::string& value) {
                given_.tunables[name] = value;
              },
              tunable.description)
          ->type_name(tunable.type);
    }
  }

  void add_store_commands() {
    auto& mounting =
        add(app_, "mount", mount, "Show all disks and snapshots as files, until Ctrl-C");
    operand(mounting, "DIR", given_.path, "An empty folder");

    auto& asking =
        add(app_, "status", status, "Say whether the store is served, and healthy", kTimes);
    option(asking, "--wait", "TIME", given_.wait,
           "Until it is, and every node has caught up; else exit 1");
    json_flag(asking);

    auto& watching =
        add(app_, "top", top, "Show each disk's requests on this node, as they go", kTimes);
    option(watching, "--interval", "TIME", given_.interval, "Between samples; default 1");
    watching.add_option("--count", given_.count, "End after so many; off a terminal, default 1")
        ->type_name("N");
    json_flag(watching);

    json_flag(add(app_, "config", show_config, "Check the config file, and show what it sets"));

    add(app_, "salvage", salvage, "Open a store at what is left of lost or rolled-back metadata",
        "It deletes nothing: the metadata and the data as they were stay in folders that it names.")
        .add_flag("--force", given_.force, "On a cluster's node, when no node has a later store");

    auto& drive = *app_.add_subcommand("drive", "Manage the folders that hold the data");
    drive.require_subcommand(0, 1)->footer("");
    auto& adding = add(drive, "add", add_drive, "Spread new data over one more drive");
    operand(adding, "DIR", given_.path, "An empty or new folder on the drive's file system");
    auto& removing =
        add(drive, "remove", remove_drive, "Forget a failed drive whose data has been rebuilt");
    operand(removing, "DIR", given_.path, "As 'vdisk status' names it");
  }

  void enrollment_options(CLI::App& command) {
    ClusterArguments& given = given_.cluster;
    option(command, "--address", "HOST:PORT", given.address, "Where the other nodes reach this one")
        ->required();
    option(command, "--etcd", "HOST:PORT,...", given.etcd, "etcd's members")->required();
    auto* certs = option(command, "--certs", "DIR", given.certs,
                         "This node's folder from 'vdisk cluster certs'");
    command
        .add_flag("--insecure", given_.insecure, "No TLS: anyone on the network can read and write")
        ->excludes(certs);
    option(command, "--name", "NAME", given_.name, "This node's name; default its host name");
    option(command, "--zone", "NAME", given.zone,
           "Shared by nodes that may fail together, as in one rack");
    option(command, "--cluster", "NAME", given.cluster,
           "Tells apart clusters in one etcd; default 'default'");
    auto* authority = option(command, "--etcd-ca", "FILE", given.etcd_ca,
                             "Use TLS to etcd, and trust this authority");
    auto* certificate =
        option(command, "--etcd-cert", "FILE", given.etcd_cert, "A client certificate for etcd");
    auto* key = option(command, "--etcd-key", "FILE", given.etcd_key, "Its key");
    certificate->needs(authority, key);
    key->needs(certificate);
    auto* user =
        option(command, "--etcd-user", "NAME", given.etcd_user, "Log in to etcd as this user");
    user->needs(option(command, "--etcd-password-file", "FILE", given.etcd_password_file,
                       "Holds the password")
                    ->needs(user));
  }

  void add_cluster_commands() {
    auto& cluster = *app_.add_subcommand("cluster", "Make a cluster of stores, or join one");
    cluster.require_subcommand(0, 1)->footer("");
    auto& certifying =
        add(cluster, "certs", make_certificates, "Make certificates for nodes, in DIR/NAME");
    operand(certifying, "DIR", given_.path,
            "Holds the cluster's authority, made if absent; keep it safe");
    operand(certifying, "NAME", given_.refs, "The nodes");

    enrollment_options(add(cluster, "init", init_cluster,
                           "Make this store, with its disks, a cluster's first node"));
    auto& joining = add(cluster, "join", join_cluster,
                        "Make a new store a node, or change a stopped node's settings");
    enrollment_options(joining);
    joining.add_flag("--replace", given_.cluster.replace,
                     "Remove the lost node that has this name or address");
    auto& restoring =
        add(cluster, "restore", restore_cluster, "Rebuild a lost etcd from the nodes");
    restoring.add_flag("--force", given_.force, "Even if some nodes do not answer");
  }

  void add_node_commands() {
    auto& nodes = *app_.add_subcommand("node", "Manage a cluster's nodes");
    nodes.require_subcommand(0, 1)->footer("");
    json_flag(
        add(nodes, "list", list_nodes, "List the nodes, with what they lead and how far they lag"));
    auto& draining = add(nodes, "drain", drain_node, "Move all that a node holds to the others");
    draining.add_flag("--undo", given_.cluster.undo, "Let it hold data again");
    for (CLI::App* command : {&draining, &add(nodes, "remove", remove_node,
                                              "Drain a node, running or lost, and forget it")}) {
      operand(*command, "NODE", given_.name, "Its name or id");
      command->add_flag("--force", given_.force, "Even if that leaves too few copies, or none");
      command->add_flag("--no-wait", given_.cluster.no_wait, "Return once it has begun");
    }
  }

  CLI::App app_{"Thin virtual disks, with instant snapshots and clones.", "vdisk"};
  Arguments given_;
  Command command_ = nullptr;
};

}  // namespace

Result<Invocation> parse_command_line(int argc, const char* const* argv) {
  return Parser().parse(argc, argv);
}

Usage describe_command_line() { return Parser().usage(); }

}  // namespace vdisk::cli
