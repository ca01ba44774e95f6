<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name='α &amp; "β" &lt;dimers&gt;' substanceUnits="item" extentUnits="item">
    <annotation>
      <mlssa xmlns="urn:mlssa:model:1">
        <settings name='α &amp; "β" &lt;dimers&gt;' systemSize="1.0" reason="The model is written in molecule counts." negativeRates="zero" container="container"/>
      </mlssa>
    </annotation>
    <listOfCompartments>
      <compartment id="container" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="P" compartment="container" initialAmount="30" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="D" compartment="container" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" value="0.1" constant="true"/>
      <parameter id="K" value="5.5" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="R1" reversible="false">
        <listOfReactants>
          <speciesReference species="P" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="D" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><apply><times/><ci>P</ci><apply><plus/><ci>P</ci><cn>-1</cn></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="split" reversible="false">
        <listOfReactants>
          <speciesReference species="D" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="P" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>0.5</cn><ci>D</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="R3" reversible="false">
        <listOfProducts>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="D"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><piecewise><piece><apply><divide/><apply><power/><ci>K</ci><cn>2</cn></apply><apply><plus/><apply><power/><ci>K</ci><cn>2</cn></apply><apply><power/><ci>D</ci><cn>2</cn></apply></apply></apply><apply><lt/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn>2</cn></apply></piece><otherwise><apply><exp/><apply><minus/><ci>D</ci></apply></apply></otherwise></piecewise><cn>-0.01</cn></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
