#include "tests/support/models/model.h"

#include <algorithm>

namespace vdisk::test {
namespace {

constexpr size_t kBlock = 4096;

std::string disk_of(const std::string& ref) { return ref.substr(0, ref.find('@')); }

}  // namespace

Model::Model(const Contents& contents) {
  for (const auto& [ref, bytes] : contents) set(ref, bytes);
}

std::vector<std::string> Model::disks() const {
  std::vector<std::string> names;
  for (const auto& [ref, image] : images_) {
    if (ref == disk_of(ref)) names.push_back(ref);
  }
  return names;
}

std::vector<std::string> Model::snapshots() const {
  std::vector<std::string> names;
  for (const auto& [ref, image] : images_) {
    if (ref != disk_of(ref)) names.push_back(ref);
  }
  return names;
}

void Model::begin_write(const std::string& disk, uint64_t offset, std::string_view written) {
  auto changed = std::make_shared<std::string>(bytes(disk));
  changed->replace(offset, written.size(), written);
  images_.at(disk).versions.push_back(std::move(changed));
}

void Model::acknowledge(const std::string& disk) {
  Image& image = images_.at(disk);
  image.acknowledged = image.versions.size() - 1;
}

void Model::flush(const std::string& disk) {
  Image& image = images_.at(disk);
  const auto older = static_cast<ptrdiff_t>(std::exchange(image.acknowledged, 0));
  image.versions.erase(image.versions.begin(), image.versions.begin() + older);
}

void Model::set(const std::string& ref, std::string bytes) {
  images_[ref] = {{std::make_shared<std::string>(std::move(bytes))}, 0};
}

void Model::resize(const std::string& disk, uint64_t size) {
  for (auto& version : images_.at(disk).versions) {
    auto resized = std::make_shared<std::string>(*version);
    resized->resize(size);
    version = std::move(resized);
  }
}

void Model::rename(const std::string& disk, const std::string& new_name) {
  for (auto& [ref, image] : std::exchange(images_, {})) {
    images_[disk_of(ref) == disk ? new_name + ref.substr(disk.size()) : ref] = std::move(image);
  }
}

void Model::remove(const std::string& ref) {
  std::erase_if(images_, [&](const auto& entry) {
    return entry.first == ref || disk_of(entry.first) == ref;
  });
}

Status Model::allows(const Contents& found, Crash crash) const {
  for (const auto& [ref, bytes] : found) {
    if (!has(ref)) return fail(Code::kCorrupt, "{} should not exist", ref);
  }
  for (const auto& [ref, image] : images_) {
    if (!found.contains(ref)) return fail(Code::kCorrupt, "{} is gone", ref);
    const std::string_view actual = found.at(ref);
    if (actual.size() != bytes(ref).size()) return fail(Code::kCorrupt, "{} has another size", ref);
    const auto oldest = static_cast<ptrdiff_t>(crash == Crash::kKill ? image.acknowledged : 0);
    for (size_t at = 0; at < actual.size(); at += kBlock) {
      const auto matches = [&](const auto& version) {
        return std::string_view(*version).substr(at, kBlock) == actual.substr(at, kBlock);
      };
      if (std::none_of(image.versions.begin() + oldest, image.versions.end(), matches)) {
        return fail(Code::kCorrupt, "{} has wrong data in the block at {}", ref, at);
      }
    }
  }
  return {};
}

}  // namespace vdisk::test
