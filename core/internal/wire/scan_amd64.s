#include "textflag.h"

DATA special<>+0(SB)/3, $"\"\\ "
GLOBL special<>(SB), RODATA|NOPTR, $3

// func literalPrefixByVectors(text []byte) int
TEXT ·literalPrefixByVectors(SB), NOSPLIT, $0-32
	MOVQ         text_base+0(FP), SI
	MOVQ         text_len+8(FP), DX
	SUBQ         $32, DX              // where the last vector starts
	XORQ         AX, AX               // where this one does
	VPBROADCASTB special<>+0(SB), Y4
	VPBROADCASTB special<>+1(SB), Y5
	VPBROADCASTB special<>+2(SB), Y6

next:
	VMOVDQU   (SI)(AX*1), Y0
	VPCMPEQB  Y0, Y4, Y1
	VPCMPEQB  Y0, Y5, Y2
	VPCMPGTB  Y0, Y6, Y3 // Signed, so what is not ASCII is below a space too.
	VPOR      Y1, Y2, Y1
	VPOR      Y1, Y3, Y1
	VPMOVMSKB Y1, BX
	TESTL     BX, BX
	JNZ       found
	ADDQ      $32, AX
	CMPQ      AX, DX
	JLE       next

	// The last vector overlaps the one before, so as not to read past the end.
	LEAQ 32(DX), CX
	CMPQ AX, CX
	JEQ  done
	MOVQ DX, AX
	JMP  next

found:
	BSFL BX, BX
	ADDQ BX, AX

done:
	VZEROUPPER
	MOVQ AX, ret+24(FP)
	RET
