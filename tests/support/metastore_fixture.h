#pragma once

#include "metastore/local_store.h"
#include "tests/support/check.h"
#include "tests/support/models/sim_file_system.h"

namespace vdisk::test {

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
