import type Dockerode from 'dockerode';
import { findImage } from '../images';
import { followProgress } from '../progress';
import { packTar } from './tar';

// The image of a container that only holds a network open. Its one program sleeps for ever, and is
// written out here so that it needs no registry, no compiler and no C library.

export const HOLDER_PROGRAM = '/pause';
const IMAGE = { repo: 'hotfn/pause', tag: '1' };

/** By Docker's name for the processor: ELF's number for it, and the code. */
const PROGRAMS: Partial<Record<string, { machine: number; code: string[] }>> = {
  amd64: {
    machine: 62,
    code: [
      'b822000000', // mov eax, 34 (pause)
      '0f05', //       syscall
      'ebf7', //       jmp to the start
    ],
  },
  arm64: {
    machine: 183,
    code: [
      '000080d2', // mov x0, 0
      '010080d2', // mov x1, 0
      '020080d2', // mov x2, 0
      '030080d2', // mov x3, 0
      '280980d2', // mov x8, 73 (ppoll, for nothing and with no timeout)
      '010000d4', // svc 0
      'faffff17', // b to the start
    ],
  },
};

export const hasHolderImage = (architecture: string): boolean => architecture in PROGRAMS;

/** Finds or makes the image, and gives its id. */
export async function ensureHolderImage(docker: Dockerode, architecture: string): Promise<string> {
  const name = `${IMAGE.repo}:${IMAGE.tag}`;
  const existing = await findImage(docker, name);
  if (existing) return existing.id;
  const file = { data: holderProgram(architecture), mode: 0o755 };
  const archive = packTar(new Map([[HOLDER_PROGRAM.slice(1), file]]));
  await followProgress(await docker.importImage(archive, IMAGE));
  return (await docker.getImage(name).inspect()).Id;
}

/** A 64-bit ELF executable with one segment, which is the whole file. */
export function holderProgram(architecture: string): Buffer {
  const program = PROGRAMS[architecture];
  if (!program) throw new Error(`there is no network holder for ${architecture}`);
  const fileHeader = 64;
  const segmentHeader = 56;
  const address = 0x400000;
  const codeOffset = fileHeader + segmentHeader;
  const file = Buffer.concat([Buffer.alloc(codeOffset), Buffer.from(program.code.join(''), 'hex')]);
  file.write('\x7fELF\x02\x01\x01', 'latin1'); // 64 bits, little-endian, version 1
  file.writeUInt16LE(2, 16); // e_type: executable
  file.writeUInt16LE(program.machine, 18); // e_machine
  file.writeUInt32LE(1, 20); // e_version
  file.writeUInt32LE(address + codeOffset, 24); // e_entry
  file.writeUInt32LE(fileHeader, 32); // e_phoff
  file.writeUInt16LE(fileHeader, 52); // e_ehsize
  file.writeUInt16LE(segmentHeader, 54); // e_phentsize
  file.writeUInt16LE(1, 56); // e_phnum
  file.writeUInt32LE(1, fileHeader); // p_type: load
  file.writeUInt32LE(5, fileHeader + 4); // p_flags: read and execute
  file.writeUInt32LE(address, fileHeader + 16); // p_vaddr
  file.writeUInt32LE(file.length, fileHeader + 32); // p_filesz
  file.writeUInt32LE(file.length, fileHeader + 40); // p_memsz
  file.writeUInt32LE(0x10000, fileHeader + 48); // p_align
  return file;
}
