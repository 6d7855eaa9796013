// The real file system, for a process that keeps using some folders by their paths. If another
// folder takes the place of a pinned one, as when a store is moved away and a new one is made
// there, every call on a path within it fails. So the new folder is neither changed nor mistaken
// for the original.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/file_system.h"

namespace vdisk::inline base {

class PinnedFileSystem final : public FileSystem {
 public:
  PinnedFileSystem();

  // From now on, the absolute path `folder` must lead to the same folder as it does now. This keeps
  // a descriptor of the folder open.
  Status pin(const std::string& folder);

  Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) override;
  Result<FileInfo> info(const std::string& path) override;
  Result<std::vector<std::string>> list(const std::string& folder) override;
  Status make_empty_file(const std::string& path) override;
  Status make_folder(const std::string& path) override;
  Status sync_folder(const std::string& path) override;
  Status rename(const std::string& from, const std::string& to) override;
  Status remove(const std::string& path) override;
  Result<FileSystemSpace> space(const std::string& folder) override;
  Status commit_space(const std::string& folder) override;
  Status check_writable(const std::string& folder) override;
  std::shared_ptr<FileSystem> share() override;

 private:
  struct Pins;

  Status check_pins(const std::string& path) const;

  std::shared_ptr<FileSystem> files_;
  std::shared_ptr<Pins> pins_;
};

}  // namespace vdisk::inline base
