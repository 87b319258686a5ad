// SPDX-License-Identifier: MIT
/*
 * Why the device cannot be used, and what to do about it. Every otm_open() comes
 * here, so all being well costs an open, an ioctl and a close.
 */

#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "internal.h"

#define FEATURES_NEEDED (OCTM_FEATURE_TXN | OCTM_FEATURE_BLOCK | OCTM_FEATURE_READ)

#define SECURE_BOOT	"/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c"
#define DKMS_KEY	"/var/lib/dkms/mok.pub"
#define UBUNTU_KEY	"/var/lib/shim-signed/mok/MOK.der"
#define RELOAD		"\"sudo modprobe -r octm && sudo modprobe octm\""

/* A static program would need glibc's shared modules for these. It gets numbers instead. */
#pragma weak getgrgid_r
#pragma weak getpwuid_r

/* Room for the strings of a user or a group, which may have many members. */
#define ENTRY_SIZE	((size_t)1 << 20)

/* The start of a file, with a NUL after it. Returns its length, or 0 if it cannot be read. */
static size_t read_start(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);

	if (fd >= 0)
		close(fd);
	if (length < 0)
		length = 0;
	text[length] = '\0';
	return length;
}

/* Would modprobe find it? Each line of modules.dep starts with a module's path and a colon. */
static bool is_installed(const char *release)
{
	char path[PATH_MAX], *line = NULL;
	bool found = false;
	size_t room = 0;
	FILE *list;

	snprintf(path, sizeof(path), "/lib/modules/%s/modules.dep", release);
	list = fopen(path, "re");
	if (!list)
		return false;
	while (!found && getline(&line, &room, list) > 0) {
		const char *slash;

		line[strcspn(line, ":")] = '\0';
		slash = strrchr(line, '/');
		found = !strncmp(slash ? slash + 1 : line, "octm.ko", strlen("octm.ko"));
	}
	free(line);
	fclose(list);
	return found;
}

static bool needs_signed_modules(void)
{
	char text[64];

	if (read_start("/sys/module/module/parameters/sig_enforce", text, sizeof(text)) &&
	    *text == 'Y')
		return true;
	if (read_start("/sys/kernel/security/lockdown", text, sizeof(text)))
		return !strstr(text, "[none]");
	/* The variable's value follows four bytes of attributes. */
	return read_start(SECURE_BOOT, text, sizeof(text)) == 5 && text[4] == 1;
}

static void explain_absence(char *text, size_t size)
{
	struct utsname system = { 0 };
	char number[32];

	uname(&system);
	if (read_start("/sys/class/misc/octm/dev", number, sizeof(number))) {
		number[strcspn(number, "\n")] = '\0';
		snprintf(text, size,
			 "the octm module is loaded, but " OTM_DEVICE " is missing or is not the "
			 "character device %s; start a container with \"--device " OTM_DEVICE
			 "\", and elsewhere run " RELOAD, number);
	} else if (!is_installed(system.release)) {
		snprintf(text, size,
			 "the octm module is not loaded, and not installed for this kernel (%s); "
			 "install octm-dkms and linux-headers-%s, then run \"sudo dkms autoinstall "
			 "&& sudo modprobe octm\" (for a container, on its host)",
			 system.release, system.release);
	} else if (needs_signed_modules()) {
		/* Only an attempt to load it, which takes root, shows whether its key is known. */
		snprintf(text, size,
			 "the octm module is installed but not loaded, and this kernel refuses "
			 "modules whose key is not enrolled (Secure Boot); run \"sudo modprobe "
			 "octm\", and if that says \"Key was rejected by service\", run \"sudo "
			 "mokutil --import %s\", reboot, and choose \"Enroll MOK\"",
			 access(UBUNTU_KEY, F_OK) ? DKMS_KEY : UBUNTU_KEY);
	} else {
		snprintf(text, size, "the octm module is not loaded; run \"sudo modprobe octm\"");
	}
}

/* Would the user have the group after logging in? */
static bool is_listed(const struct passwd *user, const struct group *group)
{
	char **member;

	for (member = group->gr_mem; *member; member++)
		if (!strcmp(*member, user->pw_name))
			return true;
	return user->pw_gid == group->gr_gid;
}

/* The device is open to the group @gid, which the process lacks. */
static void explain_group(gid_t gid, char *text, size_t size)
{
	struct passwd user_entry, *user = NULL;
	struct group group_entry, *group = NULL;
	char *strings = malloc(2 * ENTRY_SIZE);

	if (strings && getpwuid_r && getgrgid_r) {
		getpwuid_r(geteuid(), &user_entry, strings, ENTRY_SIZE, &user);
		getgrgid_r(gid, &group_entry, strings + ENTRY_SIZE, ENTRY_SIZE, &group);
	}
	if (!user || !group)
		snprintf(text, size,
			 "you have no right to " OTM_DEVICE ", which is for the group with id %u; "
			 "run in that group (for a container, with \"--group-add %u\")", gid, gid);
	else if (is_listed(user, group))
		snprintf(text, size,
			 "you have no right to " OTM_DEVICE " yet: %s is in the group %s, but this "
			 "session began before that; log in again, or run \"newgrp %s\"",
			 user->pw_name, group->gr_name, group->gr_name);
	else
		snprintf(text, size,
			 "you have no right to " OTM_DEVICE ", which is for the group %s; run "
			 "\"sudo usermod -aG %s %s\" and log in again",
			 group->gr_name, group->gr_name, user->pw_name);
	free(strings);
}

static void explain_refusal(int error, char *text, size_t size)
{
	const mode_t group_rights = S_IRGRP | S_IWGRP;
	struct stat st;

	if (error == -EPERM || stat(OTM_DEVICE, &st) ||
	    !faccessat(AT_FDCWD, OTM_DEVICE, R_OK | W_OK, AT_EACCESS))
		snprintf(text, size,
			 "you have no right to " OTM_DEVICE ": a sandbox, a security policy or a "
			 "nodev mount forbids it; allow it with \"--device " OTM_DEVICE "\" for a "
			 "container, or \"DeviceAllow=" OTM_DEVICE " rw\" for a service");
	else if (st.st_gid && (st.st_mode & group_rights) == group_rights)
		explain_group(st.st_gid, text, size);
	else
		snprintf(text, size,
			 "you have no right to " OTM_DEVICE " (permission denied), as no udev rule "
			 "has opened it to the group octm; install the rule, or run \"sudo groupadd "
			 "-f octm && sudo chgrp octm " OTM_DEVICE " && sudo chmod 660 " OTM_DEVICE
			 "\"; then run \"sudo usermod -aG octm $USER\" and log in again");
}

static int explain_open(int error, char *text, size_t size)
{
	switch (error) {
	case -ENOENT:
	case -ENODEV:
	case -ENXIO:
	case -EISDIR:
		explain_absence(text, size);
		return -ENODEV;
	case -EACCES:
	case -EPERM:
		explain_refusal(error, text, size);
		return error;
	default:
		snprintf(text, size, "cannot open " OTM_DEVICE ": %s", otm_strerror(error));
		return error;
	}
}

int otm_diagnose(char *text, size_t size)
{
	int fd = open(OTM_DEVICE, O_RDWR | O_CLOEXEC | O_NOCTTY);
	struct octm_info info = { 0 };
	int err;

	if (!text)
		size = 0;
	if (fd < 0)
		return explain_open(-errno, text, size);
	err = otmi_call(fd, OCTM_IOC_INFO, &info);
	close(fd);

	/* Every version answers that call, so this is some other file. */
	if (err == -ENOTTY)
		return explain_open(-ENODEV, text, size);
	if (err)
		return explain_open(err, text, size);
	if (FEATURES_NEEDED & ~info.features) {
		snprintf(text, size,
			 "the loaded octm module is older than libotm " OTM_VERSION ", which needs "
			 "features that it lacks (%#llx); upgrade octm-dkms, then run " RELOAD,
			 FEATURES_NEEDED & ~info.features);
		return -EPROTO;
	}
	snprintf(text, size, OTM_DEVICE " is ready");
	return 0;
}
