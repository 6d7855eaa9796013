// Each command validates all that it can before it touches the store, so that bad input changes
// nothing, and does not even make the store.
#pragma once

#include "cli/commands/connect.h"

namespace vdisk::cli {

Status create(const Arguments& arguments);
Status list(const Arguments& arguments);
Status info(const Arguments& arguments);
Status resize(const Arguments& arguments);
Status rename(const Arguments& arguments);
Status snapshot(const Arguments& arguments);
Status clone(const Arguments& arguments);
Status rollback(const Arguments& arguments);
Status remove(const Arguments& arguments);
Status status(const Arguments& arguments);
Status salvage(const Arguments& arguments);
Status add_drive(const Arguments& arguments);
Status remove_drive(const Arguments& arguments);
Status import_image(const Arguments& arguments);
Status export_image(const Arguments& arguments);
Status diff(const Arguments& arguments);
Status send(const Arguments& arguments);
Status receive(const Arguments& arguments);
Status run_mirror(const Arguments& arguments);
Status mirror_status(const Arguments& arguments);
Status promote(const Arguments& arguments);
Status probe(const Arguments& arguments);
Status top(const Arguments& arguments);
Status show_config(const Arguments& arguments);
Status manual(const Arguments& arguments);
Status complete(const Arguments& arguments);
Status set(const Arguments& arguments);
Status df(const Arguments& arguments);
Status gc(const Arguments& arguments);
Status dedup(const Arguments& arguments);
Status scrub(const Arguments& arguments);
Status mount(const Arguments& arguments);
Status make_certificates(const Arguments& arguments);
Status init_cluster(const Arguments& arguments);
Status join_cluster(const Arguments& arguments);
Status restore_cluster(const Arguments& arguments);
Status list_nodes(const Arguments& arguments);
Status drain_node(const Arguments& arguments);
Status remove_node(const Arguments& arguments);
// Becomes nbdkit, and so returns only an error.
Status serve(const Arguments& arguments);

Status check_mirror(const MirrorArguments& mirror);

}  // namespace vdisk::cli
