#include "nbdplugin/program_imports.h"

#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <map>
#include <span>
#include <vector>

namespace vdisk::nbdplugin {
namespace {

// Only 64-bit ELF with explicit addends is understood. Elsewhere, no import is found.
#if defined(__x86_64__)
constexpr uint32_t kJumpSlot = R_X86_64_JUMP_SLOT;
constexpr uint32_t kGlobalData = R_X86_64_GLOB_DAT;
#elif defined(__aarch64__)
constexpr uint32_t kJumpSlot = R_AARCH64_JUMP_SLOT;
constexpr uint32_t kGlobalData = R_AARCH64_GLOB_DAT;
#else
constexpr uint32_t kJumpSlot = 0;
constexpr uint32_t kGlobalData = 0;
#endif

template <typename T>
T* at(uintptr_t address) {
  return reinterpret_cast<T*>(address);  // NOLINT(performance-no-int-to-ptr)
}

class Program {
 public:
  Program() {
    // The first object that is listed is the program.
    ::dl_iterate_phdr(
        [](dl_phdr_info* object, size_t /*size*/, void* self) {
          static_cast<Program*>(self)->read(*object);
          return 1;
        },
        this);
  }

  // Returns the table entries from which the program's calls of `function` take its address.
  std::vector<uintptr_t> slots_of(std::string_view function) {
    std::vector<uintptr_t> slots;
    if (kJumpSlot == 0 || !tags_.contains(DT_SYMTAB)) return slots;
    const auto* const symbols = at<const Elf64_Sym>(address_of(DT_SYMTAB));
    const auto* const names = at<const char>(address_of(DT_STRTAB));
    for (const auto& [table, size] : {std::pair(DT_JMPREL, DT_PLTRELSZ), {DT_RELA, DT_RELASZ}}) {
      const std::span entries(at<const Elf64_Rela>(address_of(table)),
                              tags_[size] / sizeof(Elf64_Rela));
      for (const Elf64_Rela& entry : entries) {
        const uint32_t type = ELF64_R_TYPE(entry.r_info);
        if (type != kJumpSlot && type != kGlobalData) continue;
        if (names + symbols[ELF64_R_SYM(entry.r_info)].st_name == function)
          slots.push_back(base_ + entry.r_offset);
      }
    }
    return slots;
  }

  bool store(uintptr_t slot, void* value) const {
    const uintptr_t page = slot - slot % page_size_;
    // The dynamic linker has made the whole pages of the RELRO segment read-only.
    const bool is_protected = slot >= protected_start_ && page + page_size_ <= protected_end_;
    if (is_protected && ::mprotect(at<void>(page), page_size_, PROT_READ | PROT_WRITE) != 0)
      return false;
    *at<void*>(slot) = value;
    if (is_protected) ::mprotect(at<void>(page), page_size_, PROT_READ);
    return true;
  }

 private:
  void read(const dl_phdr_info& object) {
    base_ = object.dlpi_addr;
    for (const auto& segment : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
      const uintptr_t start = base_ + segment.p_vaddr;
      if (segment.p_type == PT_GNU_RELRO) {
        protected_start_ = start;
        protected_end_ = start + segment.p_memsz;
      }
      if (segment.p_type != PT_DYNAMIC) continue;
      for (const auto* entry = at<const ElfW(Dyn)>(start); entry->d_tag != DT_NULL; ++entry)
        tags_[entry->d_tag] = entry->d_un.d_val;
    }
  }

  // Returns the address that an entry of the dynamic section gives. glibc has already added the
  // program's base to it, and other dynamic linkers have not.
  uintptr_t address_of(int64_t tag) { return tags_[tag] < base_ ? base_ + tags_[tag] : tags_[tag]; }

  const uintptr_t page_size_ = ::sysconf(_SC_PAGESIZE);
  uintptr_t base_ = 0;
  uintptr_t protected_start_ = 0;
  uintptr_t protected_end_ = 0;
  std::map<int64_t, uintptr_t> tags_;
};

}  // namespace

bool program_imports(std::string_view function) { return !Program().slots_of(function).empty(); }

bool redirect_import(std::string_view function, void* replacement) {
  Program program;
  const std::vector<uintptr_t> slots = program.slots_of(function);
  for (const uintptr_t slot : slots) {
    if (!program.store(slot, replacement)) return false;
  }
  return !slots.empty();
}

}  // namespace vdisk::nbdplugin
