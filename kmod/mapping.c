// SPDX-License-Identifier: GPL-2.0
/*
 * A participant's mapping of its region, and of its status page.
 *
 * The region is mapped by frame number. The rest of the kernel therefore cannot
 * pin its pages, copy its entries to a child or change their rights, and every
 * entry is one that the rules granted and can revoke.
 */

#include <linux/file.h>
#include <linux/mm.h>

#include "module.h"

int octm_host_map(struct vm_area_struct *vma, u32 index, struct page *frame, bool writable)
{
	pgprot_t prot = vm_get_page_prot(vma->vm_flags & ~(writable ? 0 : VM_WRITE));
	vm_fault_t ret;

	/* Some kernels let userfaultfd leave markers here, over which nothing is ever inserted. */
	if (vma->vm_flags & VM_UFFD_WP)
		return -EFAULT;
	ret = vmf_insert_pfn_prot(vma, vma->vm_start + ((unsigned long)index << PAGE_SHIFT),
				  page_to_pfn(frame), prot);
	if (ret == VM_FAULT_NOPAGE)
		return 0;
	return ret == VM_FAULT_OOM ? -ENOMEM : -EFAULT;
}

void octm_host_revoke(struct octm_part *part, u32 first, u32 count)
{
	unmap_mapping_pages(octm_part_client(part)->anchor->i_mapping, first, count, false);
}

/*
 * Wait for the page without the mm's locks, then have the access made again. A
 * fault in a system call cannot return to deliver a signal, so only a fatal one
 * ends its wait. Called with the region's lock, and returns without it.
 */
static vm_fault_t octm_fault_wait(struct vm_fault *vmf, struct octm_access *access)
{
	bool interruptible = vmf->flags & FAULT_FLAG_INTERRUPTIBLE && vmf->flags & FAULT_FLAG_USER;
	struct file *file = get_file(vmf->vma->vm_file);

	access->vma = NULL;
	release_fault_lock(vmf);
	octm_sleep_for_page(access, interruptible ? TASK_INTERRUPTIBLE : TASK_KILLABLE);
	octm_part_unlock(access->part);
	fput(file);
	return VM_FAULT_RETRY;
}

static vm_fault_t octm_fault_common(struct vm_fault *vmf, bool upgrade)
{
	struct octm_client *client = vmf->vma->vm_private_data;
	struct octm_part *part = &client->part;
	struct octm_access access = { .part = part, .vma = vmf->vma, .index = vmf->pgoff };
	vm_fault_t result = VM_FAULT_NOPAGE;
	int ret;

	if (vmf->flags & FAULT_FLAG_WRITE)
		access.flags |= OCTM_ACCESS_WRITE;
	if (!(vmf->flags & FAULT_FLAG_USER))
		access.flags |= OCTM_ACCESS_SYSCALL;

	octm_part_lock(part);
	octm_count(part, faults);
	ret = octm_access_try(&access);

	/* An upgrade that must wait has lost its entry meanwhile, and will fault again. */
	if (ret == OCTM_WAIT && !upgrade) {
		if (!(vmf->flags & FAULT_FLAG_ALLOW_RETRY))
			ret = -EWOULDBLOCK;
		else if (vmf->flags & FAULT_FLAG_RETRY_NOWAIT)
			result = VM_FAULT_RETRY;
		else
			return octm_fault_wait(vmf, &access);
	}
	octm_queue_leave(&access);
	if (ret < 0) {
		octm_access_refuse(part, ret);
		result = VM_FAULT_SIGBUS;
	}
	octm_part_unlock(part);
	return result;
}

static vm_fault_t octm_fault(struct vm_fault *vmf)
{
	return octm_fault_common(vmf, false);
}

static vm_fault_t octm_pfn_mkwrite(struct vm_fault *vmf)
{
	return octm_fault_common(vmf, true);
}

/* It maps nothing, but having it lets faults run under the VMA's lock alone. */
static vm_fault_t octm_map_pages(struct vm_fault *vmf, pgoff_t first, pgoff_t last)
{
	return 0;
}

/* A second VMA exists only for an instant, while mremap() finds out that it is refused. */
static void octm_vma_open(struct vm_area_struct *vma)
{
	struct octm_client *client = vma->vm_private_data;

	octm_part_lock(&client->part);
	client->nr_vmas++;
	octm_part_unlock(&client->part);
}

/* Exit, exec and munmap() all come here, even if another process has the descriptor. */
static void octm_vma_close(struct vm_area_struct *vma)
{
	struct octm_client *client = vma->vm_private_data;

	octm_part_lock(&client->part);
	if (!--client->nr_vmas) {
		octm_part_die(&client->part);
		octm_exit_unwatch(client);
	}
	octm_part_unlock(&client->part);
}

static int octm_vma_may_split(struct vm_area_struct *vma, unsigned long address)
{
	return -EINVAL;
}

static int octm_vma_mremap(struct vm_area_struct *vma)
{
	return -EINVAL;
}

static int octm_vma_mprotect(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			     unsigned long flags)
{
	return -EACCES;
}

static const struct vm_operations_struct octm_region_vm_ops = {
	.open = octm_vma_open,
	.close = octm_vma_close,
	.may_split = octm_vma_may_split,
	.mremap = octm_vma_mremap,
	.mprotect = octm_vma_mprotect,
	.fault = octm_fault,
	.map_pages = octm_map_pages,
	.pfn_mkwrite = octm_pfn_mkwrite,
};

/* The client's mapping, if it is in the caller's process, whose mmap_lock is held. */
struct vm_area_struct *octm_mapping_find(const struct octm_client *client)
{
	struct vm_area_struct *vma = vma_lookup(current->mm, READ_ONCE(client->address));

	if (!vma || vma->vm_ops != &octm_region_vm_ops || vma->vm_private_data != client)
		return NULL;
	return vma;
}

static int octm_mmap_region(struct octm_client *client, struct vm_area_struct *vma)
{
	struct octm_part *part = &client->part;
	int err = -EBUSY;

	if (!octm_client_attached(client))
		return -ENOTCONN;
	if (part->observer)
		return -EACCES;
	if (!(vma->vm_flags & VM_SHARED) ||
	    (vma->vm_flags & VM_ACCESS_FLAGS) != (VM_READ | VM_WRITE) ||
	    vma->vm_end - vma->vm_start != PAGE_ALIGN(part->size))
		return -EINVAL;
	if (octm_file_write_sealed(client->file))
		return -EPERM;

	/* This takes the VMA's lock, which comes before the region's. */
	vm_flags_mod(vma, VM_PFNMAP | VM_IO | VM_DONTCOPY | VM_DONTEXPAND | VM_DONTDUMP, VM_MAYEXEC);
	octm_part_lock(part);
	if (!client->nr_vmas) {
		vma->vm_ops = &octm_region_vm_ops;
		vma->vm_private_data = client;
		client->nr_vmas = 1;
		WRITE_ONCE(client->address, vma->vm_start);
		octm_client_identify(client);
		part->mapped = true;
		err = 0;
	}
	octm_part_unlock(part);
	if (!err)
		octm_exit_watch(client, vma->vm_mm);
	return err;
}

static int octm_mmap_status(const struct octm_client *client, struct vm_area_struct *vma)
{
	if (!(vma->vm_flags & VM_MAYSHARE) || (vma->vm_flags & VM_ACCESS_FLAGS) != VM_READ ||
	    vma_pages(vma) != 1)
		return -EINVAL;
	vm_flags_mod(vma, VM_IO | VM_DONTCOPY | VM_DONTEXPAND, VM_MAYWRITE | VM_MAYEXEC);
	return vm_insert_page(vma, vma->vm_start, client->status);
}

int octm_mmap(struct file *file, struct vm_area_struct *vma)
{
	switch (vma->vm_pgoff) {
	case OCTM_MMAP_REGION >> PAGE_SHIFT:
		return octm_mmap_region(file->private_data, vma);
	case OCTM_MMAP_STATUS >> PAGE_SHIFT:
		return octm_mmap_status(file->private_data, vma);
	default:
		return -EINVAL;
	}
}
