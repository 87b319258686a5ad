/* SPDX-License-Identifier: MIT */
/* Typed offsets for C++. Like the explicit calls, these return errors and never jump. */
#ifndef OTM_REF_HPP
#define OTM_REF_HPP

#include <cerrno>
#include <type_traits>

#include <otm/explicit.h>
#include <otm/heap.h>

namespace otm
{
/* An offset that knows its type, and can be stored in a region. */
template <typename T> struct ref {
	alignas(8) uint64_t offset;

	explicit operator bool() const
	{
		return offset != 0;
	}

	int alloc(otm_region *region, unsigned int flags = 0)
	{
		return otm_alloc(region, size(), flags, &offset);
	}

	int root(otm_region *region, const char *name)
	{
		return otm_root(region, name, size(), &offset);
	}

	int free(otm_region *region) const
	{
		return otm_free(region, offset);
	}

	int read(otm_region *region, T &value) const
	{
		return offset ? otm_read(region, offset, &value, size()) : -EINVAL;
	}

	int write(otm_region *region, const T &value) const
	{
		return offset ? otm_write(region, offset, &value, size()) : -EINVAL;
	}

	static constexpr size_t size()
	{
		static_assert(std::is_trivially_copyable<T>::value && alignof(T) <= 16,
			      "a region holds plain bytes, aligned to 16");
		return sizeof(T);
	}
};
}

#endif
