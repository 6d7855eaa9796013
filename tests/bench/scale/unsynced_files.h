// The real file system without its syncs, for making a store that a crash may ruin.
#pragma once

#include "base/file_system.h"

namespace vdisk::test {

class UnsyncedFiles final : public FileSystem {
 public:
  Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) override {
    return std::make_unique<UnsyncedFile>(VDISK_TRY(files_->open(path, mode)));
  }
  Result<FileInfo> info(const std::string& path) override { return files_->info(path); }
  Result<std::vector<std::string>> list(const std::string& folder) override {
    return files_->list(folder);
  }
  Status make_folder(const std::string& path) override { return files_->make_folder(path); }
  Status sync_folder(const std::string& /*path*/) override { return {}; }
  Status rename(const std::string& from, const std::string& to) override {
    return files_->rename(from, to);
  }
  Status remove(const std::string& path) override { return files_->remove(path); }
  Result<FileSystemSpace> space(const std::string& folder) override {
    return files_->space(folder);
  }

 private:
  class UnsyncedFile final : public File {
   public:
    explicit UnsyncedFile(std::unique_ptr<File> file) : file_(std::move(file)) {}

    Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
      return file_->read_parts(offset, parts);
    }
    Status write_parts(uint64_t offset, std::span<const iovec> parts) override {
      return file_->write_parts(offset, parts);
    }
    Status sync() override { return {}; }
    Status truncate(uint64_t size) override { return file_->truncate(size); }
    Result<uint64_t> size() override { return file_->size(); }

   private:
    const std::unique_ptr<File> file_;
  };

  const std::unique_ptr<FileSystem> files_ = make_posix_file_system();
};

}  // namespace vdisk::test
