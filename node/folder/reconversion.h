// In format 2, gc trusts the index, the loans and the counts in the metadata. After a salvage or a
// forced restore some of those keys may be missing, and gc would then free data that is in use. So
// both commands first leave a note in the store's folder. The note stays until the store has been
// put back to kConverting, which in a cluster has to wait for a quorum.
#pragma once

#include <string>

#include "base/file_system.h"
#include "base/mutex.h"
#include "vdiskmap/store_format.h"

namespace vdisk::node {

// Leaves the note in the folder of a store that is not open.
Status note_reconversion(FileSystem& files, const std::string& folder);

// The note of an open store. While it is there, `format` is in doubt. Thread-safe.
class Reconversion {
 public:
  Reconversion(FileSystem& files, std::string folder, vdiskmap::StoreFormat& format);

  Status note();
  // Does what the note asks for, if there is one, and removes it. A store that has no format key is
  // left in format 1, unless older releases are `locked_out`, since it may then have lost that key.
  Status carry_out(bool locked_out);

 private:
  FileSystem& files_;
  const std::string folder_;
  vdiskmap::StoreFormat& format_;
  Mutex mutex_;  // Held while the note and the doubt are changed together.
};

}  // namespace vdisk::node
