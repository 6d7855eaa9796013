// A one-machine metastore on a simulated file system, for tests of the metastore and the maps.
#pragma once

#include "metastore/local_store.h"
#include "tests/support/check.h"
#include "tests/support/models/sim_file_system.h"

namespace vdisk::test {

// Opens the metastore that a MetastoreFixture made, for example on its files after a crash.
inline Result<std::unique_ptr<metastore::Store>> reopen_metastore(FileSystem& files) {
  return metastore::open_local_store(files, "/meta", {});
}

// A new metastore on simulated files.
struct MetastoreFixture {
  SimFileSystem files;
  std::unique_ptr<metastore::Store> store =
      must(metastore::open_local_store(files, "/meta", {.create = true}));
};

}  // namespace vdisk::test
